"""Telling the user what could not be learnt."""

from collections import Counter
from collections.abc import Mapping

import click

from windwarden.cli.output import plain
from windwarden.engine.models import ModelSet


def warn_of_gaps(models: ModelSet | None, failures: Mapping[str, str]) -> None:
    warnings = [f"detector {name} failed: {reason}" for name, reason in failures.items()]
    if models is None:
        warnings.append(
            "the rows end before there is enough to learn from, so no turbine was judged; try --learn-until"
        )
    else:
        watched = {fitted.learnt.turbine for fitted in models.fitted if fitted.id}
        for turbine in sorted(models.profiles.keys() - watched):
            reasons = Counter(f"{f.detector}: {f.learnt.reason}" for f in models.fitted if f.learnt.turbine == turbine)
            warnings.append(
                f"{turbine} is not watched: {max(reasons, key=reasons.__getitem__, default='no signal has a detector')}"
            )
    for warning in warnings:
        click.echo(f"Warning: {plain(warning)}", err=True)
