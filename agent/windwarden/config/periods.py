"""The `exclude` section of the config."""

from typing import Annotated, Any, Self

from pydantic import AliasChoices, BeforeValidator, Field, ValidationInfo, model_validator

from windwarden.sdk.errors import InputError
from windwarden.sdk.settings import Settings
from windwarden.sdk.times import parse_time


def _seconds(text: Any, info: ValidationInfo) -> int:
    try:
        return parse_time(str(text), (info.context or {}).get("timezone", "UTC"))
    except InputError as error:
        raise ValueError(str(error)) from None


Time = Annotated[int, BeforeValidator(_seconds)]


class ExcludeSettings(Settings):
    start: Time = Field(validation_alias=AliasChoices("start", "from"))
    end: Time = Field(validation_alias=AliasChoices("end", "until", "to"))
    turbines: Annotated[list[str], BeforeValidator(lambda v: v if isinstance(v, list) else [v])] = Field(
        [], validation_alias=AliasChoices("turbines", "turbine")
    )
    reason: str = ""

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.end <= self.start:
            raise ValueError("a period must end after it starts")
        return self
