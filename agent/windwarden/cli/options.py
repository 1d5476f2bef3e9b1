"""Options that several commands share."""

from pathlib import Path

import click

from windwarden.config.site import Site, load_site
from windwarden.sdk.errors import InputError
from windwarden.sdk.times import parse_time

DEFAULT_CONFIG = Path("windwarden.yaml")

config_option = click.option(
    "-c",
    "--config",
    "config_path",
    type=click.Path(path_type=Path),
    envvar="WINDWARDEN_CONFIG",
    metavar="FILE",
    help=f"The site's config. Default: $WINDWARDEN_CONFIG, or ./{DEFAULT_CONFIG}.",
)
json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON, and nothing else, on stdout.")
jobs_option = click.option(
    "--jobs", type=click.IntRange(1, 256), default=1, metavar="N", help="Work in N processes. Default: 1."
)
scheduler_option = click.option("--scheduler", metavar="ADDRESS", help="Work on the Dask cluster with this scheduler.")


def optional_site(config_path: Path | None) -> Site:
    """For a command that also works with no config."""
    site = load_site(config_path or (DEFAULT_CONFIG if DEFAULT_CONFIG.exists() else None))
    for plugin in site.registry.broken:
        click.echo(f"Warning: plugin {plugin.name} ({plugin.origin}) failed to load: {plugin.error}", err=True)
    return site


def required_site(config_path: Path | None) -> Site:
    if config_path is None and not DEFAULT_CONFIG.exists():
        raise InputError(f"there is no {DEFAULT_CONFIG} here; name the site's config with -c FILE")
    return optional_site(config_path)


def time_option(flag: str, text: str | None, site: Site) -> int | None:
    try:
        return None if text is None else parse_time(text, site.config.timezone)
    except InputError as error:
        raise InputError(f"{flag}: {error}") from None
