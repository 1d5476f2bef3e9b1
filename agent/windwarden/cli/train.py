import asyncio
from itertools import count
from pathlib import Path

import click

from windwarden.cli.learnt import warn_of_gaps
from windwarden.cli.options import config_option, json_option, required_site, time_option
from windwarden.cli.output import print_json, progress
from windwarden.sdk.errors import Failure
from windwarden.sdk.times import format_time
from windwarden.service.training import train
from windwarden.store.database import Store
from windwarden.store.learning import described, save_set


@click.command("train")
@click.option("--until", metavar="TIME", help="Learn from the rows before this time. Default: all.")
@config_option
@json_option
def command(until: str | None, config_path: Path | None, as_json: bool) -> None:
    """Learn what healthy looks like from the stored rows."""
    site = required_site(config_path)
    end = time_option("--until", until, site)
    with Store.open(site.config.data_dir, site.config.interval_seconds) as store:
        with progress("Learning") as advance:
            calls = count()
            packed = asyncio.run(train(site, store, end, lambda: advance(1 - 0.95 ** next(calls))))
        models, learnt = described(*packed["set"]), packed["count"]
        warn_of_gaps(models.unwatched(), models.failures)
        if not learnt:
            raise Failure("no model could be learnt; import more history, or let 'windwarden run' gather it")
        version = save_set(store, packed)
    times = {key: format_time(getattr(models, key)) for key in ("learnt_from", "learnt_until", "applies_from")}
    if as_json:
        print_json({"version": version, "models": learnt, "without_model": len(models.fitted) - learnt} | times)
    else:
        click.echo(
            f"Learnt {learnt} models (version {version}) from {times['learnt_from']} to {times['learnt_until']}. "
            f"They judge rows from {times['applies_from']} on."
        )
