"""The config of a Modbus source."""

import struct
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from windwarden.sdk import Duration, Settings, SignalName

FUNCTION_CODES = {"coil": 1, "discrete": 2, "holding": 3, "input": 4}
STRUCT_CODES = {
    "int16": "h",
    "uint16": "H",
    "int32": "i",
    "uint32": "I",
    "int64": "q",
    "uint64": "Q",
    "float32": "f",
    "float64": "d",
    "bool": "H",
}
MAX_REGISTERS = 125
MAX_BITS = 2000


class Register(Settings):
    """Where one value is and how it is laid out. The value is `raw * scale + offset`."""

    address: int = Field(ge=0, le=65535)
    table: Literal["holding", "input", "coil", "discrete"] = "holding"
    type: Literal["int16", "uint16", "int32", "uint32", "int64", "uint64", "float32", "float64", "bool"] = "uint16"
    order: Literal["ABCD", "CDAB", "BADC", "DCBA"] = "ABCD"
    scale: float = 1.0
    offset: float = 0.0
    no_value: int | float | None = None
    """The raw number by which the device says that it has no value."""
    bit: int | None = Field(None, ge=0, le=63)
    """One bit of an integer, with 0 the least significant."""

    @field_validator("scale")
    @classmethod
    def _not_zero(cls, scale: float) -> float:
        if scale == 0:
            raise ValueError("a scale of 0 would erase the value")
        return scale

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        bits = 16 * self.width
        if self.is_bit_table and (self.type not in ("bool", "uint16") or self.bit is not None):
            raise ValueError(f"a {self.table} is one bit; leave out 'type' and 'bit'")
        if self.address + self.width > 65536:
            raise ValueError(f"a {self.type} at {self.address} runs past the last address, 65535")
        if self.bit is not None and (self.is_float or self.bit >= bits):
            raise ValueError(f"a {self.type} has no bit {self.bit}")
        if self.no_value is not None:
            fits = self.no_value % 1 == 0 and -(2 ** (bits - 1)) <= self.no_value < 2**bits
            if not (abs(self.no_value) < 3.4028235e38 * (1 + 1e-8) or bits == 64 if self.is_float else fits):
                raise ValueError(f"no_value {self.no_value} does not fit a {self.type}; give it before scaling")
        return self

    @property
    def is_bit_table(self) -> bool:
        return self.table in ("coil", "discrete")

    @property
    def is_float(self) -> bool:
        return self.type.startswith("float")

    @property
    def width(self) -> int:
        """How many addresses it takes."""
        return struct.calcsize(">" + STRUCT_CODES[self.type]) // 2


class ModbusSettings(Settings):
    host: str = Field(pattern=r"^[A-Za-z0-9_.:%-]+$", max_length=253)
    port: int = Field(502, ge=1, le=65535)
    poll: Duration = Field(1.0, ge=0.001)
    timeout: Duration = Field(1.0, ge=0.001)
    units: dict[str, Annotated[int, Field(ge=0, le=255)]] = Field(min_length=1)
    time: Register | None = None
    """The device's clock, in Unix seconds after scaling."""
    registers: dict[SignalName, Register] = Field(min_length=1)
    max_block: int = Field(MAX_REGISTERS, ge=4, le=MAX_REGISTERS)
    max_gap: int = Field(32, ge=0, le=MAX_BITS)
    """How many unwanted addresses a read may span to save a request."""
    one_at_a_time: bool = False
    """Never send a request while an overdue one is still open."""

    @field_validator("units")
    @classmethod
    def _distinct(cls, units: dict[str, int]) -> dict[str, int]:
        owners: dict[int, str] = {}
        for turbine, unit in units.items():
            if owners.setdefault(unit, turbine) != turbine:
                raise ValueError(f"{owners[unit]} and {turbine} both have unit {unit}")
        return units

    @field_validator("time", mode="before")
    @classmethod
    def _clock_type(cls, clock: Any) -> Any:
        return {"type": "uint32", **clock} if isinstance(clock, dict) else clock

    @field_validator("time")
    @classmethod
    def _wide_enough(cls, clock: Register | None) -> Register | None:
        if clock and (clock.width < 2 or clock.type == "float32" or clock.bit is not None):
            raise ValueError("Unix seconds need an integer of 32 or 64 bits, or a float64")
        return clock
