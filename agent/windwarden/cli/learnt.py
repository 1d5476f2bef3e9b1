"""Telling the user what could not be learnt."""

from collections.abc import Mapping

import click

from windwarden.cli.output import plain


def warn_of_gaps(unwatched: Mapping[str, str], failures: Mapping[str, str]) -> None:
    for name, reason in failures.items():
        click.echo(plain(f"Warning: detector {name} failed: {reason}"), err=True)
    for name, reason in unwatched.items():
        click.echo(plain(f"Warning: {name} is not watched: {reason}"), err=True)
