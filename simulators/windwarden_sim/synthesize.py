"""Writes a synthetic farm as a history file."""

from collections.abc import Sequence
from pathlib import Path

from windwarden.history.plain import write_csv
from windwarden.sdk import InputError
from windwarden.sdk.times import parse_time
from windwarden_sim.faults import parse_fault, plant
from windwarden_sim.simulate import MAX_SYNTHETIC_ROWS, say
from windwarden_sim.synthetic import synthetic_farm


def synthesize(path: Path, start: str, days: int, turbines: int, seed: int, faults: Sequence[str]) -> None:
    if days * 144 * turbines > MAX_SYNTHETIC_ROWS:
        raise InputError(f"a synthetic farm has at most {MAX_SYNTHETIC_ROWS:,} rows; ask for fewer days or turbines")
    if path.exists():
        raise InputError(f"{path} already exists; nothing was written")
    planted = [parse_fault(spec) for spec in faults]
    table = synthetic_farm(turbines, parse_time(start), days, seed=seed)
    for fault in planted:
        table = plant(table, fault)
        say(f"Planted fault: {fault}")
    with path.open("w", encoding="utf-8", newline="") as file:
        write_csv([table], file)
    say(f"Wrote {len(table):,} rows to {path}.")
