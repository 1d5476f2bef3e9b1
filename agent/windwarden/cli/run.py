"""`windwarden run`."""

from pathlib import Path

import click

from windwarden.cli.options import config_option, required_site


@click.command("run")
@config_option
def command(config_path: Path | None) -> None:
    """Poll the turbines, judge their rows and publish alarms, until stopped."""
    from windwarden.service import lifecycle
    from windwarden.service.logs import start_logging

    site = required_site(config_path)
    start_logging()
    lifecycle.run(site)
