"""`windwarden run`."""

import logging
import os
import time
from pathlib import Path

import click

from windwarden.cli.options import config_option, required_site


@click.command("run")
@config_option
def command(config_path: Path | None) -> None:
    """Poll the turbines, judge their rows and publish alarms, until stopped."""
    from windwarden.service import daemon

    site = required_site(config_path)
    stamp = "" if "JOURNAL_STREAM" in os.environ else "%(asctime)s "  # journald adds its own
    logging.basicConfig(format=f"{stamp}%(levelname)s %(message)s", datefmt="%Y-%m-%dT%H:%M:%SZ")
    logging.Formatter.converter = time.gmtime
    for package in ("windwarden", "windwarden_plugins"):
        logging.getLogger(package).setLevel(logging.INFO)
    daemon.run(site)
