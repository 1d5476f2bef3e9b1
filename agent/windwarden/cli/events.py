"""`windwarden events`."""

from pathlib import Path

import click

from windwarden.cli.options import config_option, json_option, required_site
from windwarden.cli.output import print_json, print_table

_ALARM_FIELDS = ("turbine", "component", "kind", "severity", "id")


@click.command("events")
@click.option("--since", type=click.IntRange(0, 2**62), default=0, metavar="SEQ", help="Only those after SEQ.")
@config_option
@json_option
def command(since: int, config_path: Path | None, as_json: bool) -> None:
    """List what happened to alarms, as it is published."""
    from windwarden.store.database import Store

    config = required_site(config_path).config
    with Store.open(config.data_dir, config.interval_seconds, create=False) as store:
        events = store.alarms.events(since)
    if as_json:
        print_json(events)
    elif events:
        print_table(
            ("seq", "time", "event", *_ALARM_FIELDS),
            ((e["seq"], e["time"], e["event"], *(e["alarm"][f] for f in _ALARM_FIELDS)) for e in events),
        )
    else:
        click.echo(f"No events after {since}." if since else "No events yet.")
