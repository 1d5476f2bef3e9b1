from dataclasses import replace
from pathlib import Path

import click

from windwarden.backtest.run import backtest
from windwarden.cli.learnt import warn_of_gaps
from windwarden.cli.options import config_option, json_option, optional_site, time_option
from windwarden.cli.output import print_alarms, print_json, progress
from windwarden.config.checking import nearest
from windwarden.config.engine import engine_setup
from windwarden.config.history import site_history
from windwarden.config.site import Site
from windwarden.sdk.errors import InputError
from windwarden.sdk.times import format_time


@click.command("backtest")
@click.argument("files", nargs=-1, required=True, type=click.Path(path_type=Path))
@click.option("--learn-until", metavar="TIME", help="Learn from the rows before this. Default: the first 60 days.")
@click.option("--detector", "detectors", multiple=True, metavar="NAME", help="Run only this detector; may be repeated.")
@click.option("--rule", type=click.Choice(["calibrated", "paper"]), help="The decision rule, for every detector.")
@config_option
@json_option
def command(
    files: tuple[Path, ...],
    learn_until: str | None,
    detectors: tuple[str, ...],
    rule: str | None,
    config_path: Path | None,
    as_json: bool,
) -> None:
    """Run history through the live engine and show its alarms. Stores nothing."""
    site = _with_detectors(optional_site(config_path), detectors, rule)
    until = time_option("--learn-until", learn_until, site)
    with progress("Backtest") as advance:
        table = site_history(site.config, files)
        result = backtest(table, engine_setup(site, table.turbines), until, advance)
    warn_of_gaps(result.models, result.failures)
    period = {"judged_from": format_time(result.start), "judged_until": format_time(result.end)}
    if as_json:
        alarms = [alarm.model_dump(mode="json") for alarm in result.alarms]
        read = {"rows": len(table), "turbines": list(table.turbines)}
        print_json(read | period | {"failed_detectors": result.failures, "alarms": alarms})
        return
    print_alarms(result.alarms)
    click.echo(
        f"{len(table):,} rows of {len(table.turbines)} turbines; "
        f"{len(result.alarms)} alarms from {period['judged_from']} to {period['judged_until']}."
    )


def _with_detectors(site: Site, only: tuple[str, ...], rule: str | None) -> Site:
    for name in only:
        if name not in site.detectors:
            raise InputError(f"--detector: unknown detector {name!r}{nearest(name, site.detectors)}")
    chosen = {
        name: settings.model_copy(
            update={"enabled": name in only if only else settings.enabled, "rule": rule or settings.rule}
        )
        for name, settings in site.detectors.items()
    }
    return replace(site, detectors=chosen)
