"""The `history` section of the config."""

from typing import Annotated

from pydantic import AfterValidator, Field, ValidationInfo

from windwarden.sdk.settings import Settings


def _known_role(name: str, info: ValidationInfo) -> str:
    catalogue = (info.context or {}).get("catalogue")
    if catalogue is not None and name not in ("time", "turbine") and name not in catalogue:
        raise ValueError(catalogue.explain_unknown(name))
    return name


class HistorySettings(Settings):
    columns: dict[Annotated[str, AfterValidator(_known_role)], str] = Field(default_factory=dict)
    """`time`, `turbine` or a signal, and the column that holds it."""
