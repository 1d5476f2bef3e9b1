"""`windwarden import`."""

from pathlib import Path

import click

from windwarden.cli.options import config_option, json_option, required_site
from windwarden.cli.output import plain, print_json, progress
from windwarden.history.reader import stream_history
from windwarden.sdk.times import format_time


@click.command("import")
@click.argument("files", nargs=-1, required=True, type=click.Path(path_type=Path), metavar="FILE...")
@config_option
@json_option
def command(files: tuple[Path, ...], config_path: Path | None, as_json: bool) -> None:
    """Load history from CSV files, gzipped or not. Safe to repeat; a failed import stores nothing."""
    from windwarden.store.database import Store

    config = required_site(config_path).config
    rows, times = 0, list[int]()
    turbines, signals, ignored = set[str](), set[str](), set[str]()
    with (
        Store.open(config.data_dir, config.interval_seconds) as store,
        store.transaction(),
        progress("Importing") as advance,
    ):
        before = store.rows.count()
        for layout, table in stream_history(
            files,
            config.history,
            config.catalogue,
            timezone=config.timezone,
            interval=config.interval_seconds,
            lone_turbine=next(iter(config.turbines)) if len(config.turbines) == 1 else None,
            progress=advance,
        ):
            store.rows.write(table)
            rows += len(table)
            times += [int(table.time.min()), int(table.time.max())]
            turbines.update(table.turbines)
            signals.update(table.signals)
            ignored.update(layout.ignored)
        new = store.rows.count() - before

    first, last = format_time(min(times)), format_time(max(times))
    if strangers := sorted(turbines - config.turbines.keys()) if config.turbines else []:
        click.echo(plain(f"Warning: not listed under 'turbines': {', '.join(strangers)}"), err=True)
    names = {"turbines": sorted(turbines), "signals": sorted(signals), "ignored_columns": sorted(ignored)}
    if as_json:
        print_json({"rows": rows, "new_rows": new, "first_row": first, "last_row": last} | names)
        return
    click.echo(f"Read {rows:,} rows from {first} to {last}; {new:,} are new.")
    for title, items in names.items():
        if items:
            click.echo(plain(f"{title.replace('_', ' ').capitalize()}: {', '.join(items)}"))
