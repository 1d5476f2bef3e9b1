"""The `history` section of the config."""

from windwarden.sdk.settings import Settings


class HistorySettings(Settings):
    columns: dict[str, str] = {}
    """`time`, `turbine` or a signal, and the column that holds it."""
