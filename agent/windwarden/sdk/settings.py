"""Building blocks for typed settings, the agent's and a plugin's alike."""

from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationInfo

from windwarden.sdk.signals import Catalogue
from windwarden.sdk.times import parse_duration


class Settings(BaseModel):
    """A section of the config. An unknown key is an error."""

    model_config = ConfigDict(extra="forbid", frozen=True, coerce_numbers_to_str=True, allow_inf_nan=False)


def _seconds(value: Any, info: ValidationInfo) -> Any:
    # A bare number in a config file could mean seconds or minutes; code may pass seconds.
    return parse_duration(str(value)) if isinstance(value, str) or info.context else value


def _known_signal(name: str, info: ValidationInfo) -> str:
    catalogue: Catalogue | None = (info.context or {}).get("catalogue")
    if catalogue is not None and name not in catalogue:
        raise ValueError(catalogue.explain_unknown(name))
    return name


def _beside_config(path: Path, info: ValidationInfo) -> Path:
    folder: Path = (info.context or {}).get("folder", Path())
    return folder / path.expanduser()


Duration = Annotated[float, BeforeValidator(_seconds), Field(ge=0)]
"""Seconds, written with a unit: 10ms, 1s, 10m, 7d."""

SignalName = Annotated[str, AfterValidator(_known_signal)]
"""A signal of the catalogue, or one that the site declares."""

ConfigPath = Annotated[Path, AfterValidator(_beside_config)]
"""A path relative to the config file."""
