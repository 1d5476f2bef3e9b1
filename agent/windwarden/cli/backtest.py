from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import click

from windwarden.backtest.evaluation import evaluate
from windwarden.backtest.rows import gathered
from windwarden.backtest.run import backtest
from windwarden.backtest.timeline import Timeline
from windwarden.cli.learnt import warn_of_gaps
from windwarden.cli.options import config_option, json_option, optional_site, time_option
from windwarden.cli.output import plain, print_alarms, print_json, progress
from windwarden.cli.reading import warn_of_reading
from windwarden.cli.scores import print_scores
from windwarden.config.checking import nearest
from windwarden.config.draft import coarser_interval
from windwarden.config.engine import engine_setup
from windwarden.config.history import site_chunks
from windwarden.config.site import Site
from windwarden.engine.setup import Repair
from windwarden.history.logbook import read_logbook
from windwarden.history.report import Report
from windwarden.sdk.errors import InputError
from windwarden.sdk.times import format_duration, format_time


@click.command("backtest")
@click.argument("files", nargs=-1, required=True, type=click.Path(path_type=Path))
@click.option("--learn-until", metavar="TIME", help="Learn from the rows before this. Default: the first 60 days.")
@click.option("--detector", "detectors", multiple=True, metavar="NAME", help="Run only this detector; may be repeated.")
@click.option("--rule", type=click.Choice(["calibrated", "paper"]), help="The decision rule, for every detector.")
@click.option("--failures", type=click.Path(path_type=Path), metavar="FILE", help="Score the alarms against this log.")
@click.option(
    "--repairs", type=click.Path(path_type=Path), metavar="FILE", help="Report each repair in it when it is due."
)
@click.option("--report", type=click.Path(path_type=Path), metavar="OUT.html", help="Write a report with plots.")
@config_option
@json_option
def command(
    files: tuple[Path, ...],
    learn_until: str | None,
    detectors: tuple[str, ...],
    rule: str | None,
    failures: Path | None,
    repairs: Path | None,
    report: Path | None,
    config_path: Path | None,
    as_json: bool,
) -> None:
    """Run history through the live engine and show its alarms. Stores nothing."""
    site = _with_detectors(optional_site(config_path), detectors, rule)
    config, until = site.config, time_option("--learn-until", learn_until, site)
    failed, repaired = (
        read_logbook(path, config.timezone, config.catalogue, config.history) if path else []
        for path in (failures, repairs)
    )
    if report and (
        report.is_dir() or not report.parent.is_dir() or any(report.resolve() == f.resolve() for f in files)
    ):
        raise InputError(f"--report: {report} cannot be written; name a file of its own in a folder that exists")
    with ExitStack() as stack:
        history = stack.enter_context(
            gathered(site_chunks(config, files, reading := Report()), config.interval_seconds)
        )
        if interval := coarser_interval(config, reading):
            stack.close()
            site = replace(site, config=config.model_copy(update={"interval": interval}))
            history = stack.enter_context(gathered(site_chunks(site.config, files, reading := Report()), interval))
            reading.note(f"The interval is {format_duration(interval)}, as in the files.")
        warn_of_reading(reading)
        setup = engine_setup(site, history.turbines, [Repair(e.time, e.turbine, e.component) for e in repaired])
        timeline = Timeline(setup, detailed=failures is not None)
        observers = [timeline.observe]
        if report:
            from windwarden.web.report import BacktestReport

            observers.append((writer := BacktestReport(history, setup)).observe)
        with progress("Backtest") as advance:
            result = backtest(history, setup, until, advance, observers)
        scores, shares = evaluate(result, timeline, failed) if failures else None, timeline.judged_share()
        if report:
            report.write_text(writer.html(result, scores, shares), "utf-8")
            click.echo(plain(f"Wrote {report}."), err=True)
    warn_of_gaps(result.unwatched, result.failures)
    if result.models is None:
        click.echo("Warning: too few rows to learn from, so no turbine was judged; try --learn-until", err=True)
    if strangers := sorted({entry.turbine for entry in failed + repaired} - set(history.turbines)):
        click.echo(plain(f"Warning: the log names turbines that have no rows: {', '.join(strangers)}"), err=True)
    start, end = format_time(result.start), format_time(result.end)
    if as_json:
        print_json(
            {
                "rows": history.rows,
                "turbines": list(history.turbines),
                "judged_from": start,
                "judged_until": end,
                "judged_share": shares,
                "failed_detectors": result.failures,
                "alarms": [alarm.model_dump(mode="json") for alarm in result.alarms],
                "scores": scores,
            }
        )
        return
    print_alarms(result.alarms)
    click.echo(
        f"{history.rows:,} rows of {len(history.turbines)} turbines; alarms from {start} to {end}: {len(result.alarms)}."
    )
    if shares:
        click.echo(f"Running time judged: {', '.join(f'{name} {share:.0%}' for name, share in shares.items())}.")
    if scores:
        print_scores(scores)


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
