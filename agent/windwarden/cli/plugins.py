from dataclasses import asdict
from pathlib import Path

import click

from windwarden.cli.options import config_option, json_option, optional_site
from windwarden.cli.output import print_json, print_table


@click.command("plugins")
@config_option
@json_option
def command(config_path: Path | None, as_json: bool) -> None:
    """List the plugins, what each offers, and any that failed to load."""
    plugins = optional_site(config_path).registry.plugins
    if as_json:
        print_json([asdict(plugin) for plugin in plugins])
        return
    rows = []
    for plugin in plugins:
        offers = "; ".join(f"{kind}: {', '.join(names)}" for kind, names in plugin.offers.items())
        rows.append((plugin.name, plugin.origin, f"FAILED: {plugin.error}" if plugin.error else offers))
    print_table(("plugin", "from", "offers"), rows)
