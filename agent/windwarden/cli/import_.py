"""`windwarden import`."""

from pathlib import Path

import click

from windwarden.cli.options import config_option, json_option, required_site
from windwarden.cli.output import plain, print_json, progress
from windwarden.cli.reading import print_reading
from windwarden.config.history import site_chunks
from windwarden.history.report import Report
from windwarden.sdk.errors import InputError
from windwarden.sdk.times import format_time


@click.command("import")
@click.argument("files", nargs=-1, required=True, type=click.Path(path_type=Path), metavar="FILE...")
@config_option
@json_option
def command(files: tuple[Path, ...], config_path: Path | None, as_json: bool) -> None:
    """Load history from CSV, Excel, Parquet, zips or folders. Safe to repeat; a failed import stores nothing."""
    from windwarden.store.database import Store

    config = required_site(config_path).config
    rows, times = 0, list[int]()
    turbines, signals, report = set[str](), set[str](), Report()
    with (
        Store.open(config.data_dir, config.interval_seconds) as store,
        store.transaction(),
        progress("Importing") as advance,
    ):
        before = store.rows.count()
        for table in site_chunks(config, files, report, advance):
            store.rows.write(table)
            rows += len(table)
            times += [int(table.time.min()), int(table.time.max())]
            turbines.update(table.turbines)
            signals.update(table.signals)
        new = store.rows.count() - before

    if not times:
        raise InputError("the files hold no values")
    first, last = format_time(min(times)), format_time(max(times))
    if strangers := sorted(turbines - config.turbines.keys()) if config.turbines else []:
        click.echo(plain(f"Warning: not listed under 'turbines': {', '.join(strangers)}"), err=True)
    names = {"turbines": sorted(turbines), "signals": sorted(signals)}
    if as_json:
        print_json({"rows": rows, "new_rows": new, "first_row": first, "last_row": last} | names | report.as_json())
        return
    print_reading(report)
    click.echo(f"Read {rows:,} rows from {first} to {last}; {new:,} are new.")
    click.echo(plain(f"Turbines: {', '.join(names['turbines'])}"))
