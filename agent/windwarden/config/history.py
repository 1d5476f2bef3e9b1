"""Reading history files as a site's config says."""

from collections.abc import Sequence
from pathlib import Path

from windwarden.config.schema import Config
from windwarden.history.reader import read_history
from windwarden.sdk.table import Table


def site_history(config: Config, files: Sequence[Path]) -> Table:
    return read_history(
        files,
        config.history,
        config.catalogue,
        timezone=config.timezone,
        interval=config.interval_seconds,
        lone_turbine=next(iter(config.turbines)) if len(config.turbines) == 1 else None,
    )
