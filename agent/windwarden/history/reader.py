"""Reads history files into tables."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import TypeVar

import numpy as np

from windwarden.history.layout import Layout, layout_of
from windwarden.history.plain import unguarded
from windwarden.history.records import Record, csv_records
from windwarden.history.settings import HistorySettings
from windwarden.sdk.errors import InputError
from windwarden.sdk.signals import Catalogue
from windwarden.sdk.table import Array, Table
from windwarden.sdk.times import parse_time

MAX_TURBINES = 2000
MAX_NAME_CHARACTERS = 128
_CHUNK_CELLS = 20_000
_YEAR_2200 = 7_258_118_400
_MISSING = frozenset({"", "na", "n/a", "#n/a", "null", "none", "-"})

T = TypeVar("T")


def read_history(
    paths: Iterable[Path],
    settings: HistorySettings,
    catalogue: Catalogue,
    *,
    timezone: str,
    interval: int,
    lone_turbine: str | None = None,
    progress: Callable[[float], None] = lambda share: None,
) -> Table:
    """All rows of the files, one for each time and turbine, in order of time."""
    chunks = stream_history(
        paths,
        settings,
        catalogue,
        timezone=timezone,
        interval=interval,
        lone_turbine=lone_turbine,
        progress=progress,
    )
    return Table.join(table for _, table in chunks)


def stream_history(
    paths: Iterable[Path],
    settings: HistorySettings,
    catalogue: Catalogue,
    *,
    timezone: str,
    interval: int,
    lone_turbine: str | None = None,
    progress: Callable[[float], None] = lambda share: None,
) -> Iterator[tuple[Layout, Table]]:
    """The rows in small chunks, in the files' order, each with the layout of its file.

    A file with no turbine column is `lone_turbine`, or else is named after the file.
    """
    files = [Path(path) for path in paths]
    turbines: set[str] = set()
    for done, path in enumerate(files):

        def file_progress(share: float, done: int = done) -> None:
            progress((done + share) / len(files))

        records = csv_records(path, file_progress)
        line, header = next(records, (1, []))
        if not header:
            raise InputError(f"{path}:1: the file is empty")
        layout = layout_of(header, path, line, settings, catalogue)
        name = lone_turbine or Path(path.name.removesuffix(".gz")).stem
        empty = True
        while chunk := list(islice(records, _CHUNK_CELLS // len(header))):
            table = _Chunk(layout, chunk).table(timezone, interval, name)
            turbines.update(table.turbines)
            if len(turbines) > MAX_TURBINES:
                raise InputError(
                    f"{path}:{chunk[-1][0]}: more than {MAX_TURBINES} turbines; is the turbine column right?"
                )
            empty = False
            yield layout, table
        if empty:
            raise InputError(f"{path}:{line}: the file has a header but no rows")


class _Chunk:
    """Records turned into columns, so that each is converted at once."""

    def __init__(self, layout: Layout, records: Sequence[Record]) -> None:
        self._layout = layout
        for line, cells in records:
            if len(cells) != len(layout.header):
                raise InputError(f"{layout.path}:{line}: {len(cells)} cells, where the header has {len(layout.header)}")
        self._lines, rows = zip(*records, strict=True)
        self._columns: list[tuple[str, ...]] = list(zip(*rows, strict=True))

    def table(self, timezone: str, interval: int, lone_turbine: str) -> Table:
        layout = self._layout
        time = np.array(self._converted(layout.time, lambda text: _time(text, timezone)), np.int64)
        names = [lone_turbine] * len(time)
        if layout.turbine is not None:
            names = self._converted(layout.turbine, _name)
        index = {name: place for place, name in enumerate(dict.fromkeys(names))}
        turbine = np.array([index[name] for name in names], np.int32)
        signals = {name: self._numbers(place) for name, place in layout.signals.items()}
        return Table(time - time % interval, turbine, tuple(index), signals)

    def _numbers(self, place: int) -> Array:
        cells = self._columns[place]
        try:
            numbers = list(map(float, [cell or "nan" for cell in cells] if "" in cells else cells))
        except ValueError:
            numbers = self._converted(place, _number)
        with np.errstate(over="ignore"):
            values = np.array(numbers, np.float32)
        values[np.isinf(values)] = np.nan
        return values

    def _converted(self, place: int, convert: Callable[[str], T]) -> list[T]:
        cells, known = self._columns[place], {}
        for text in dict.fromkeys(cells):
            try:
                known[text] = convert(text)
            except InputError as error:
                where = f"{self._layout.path}:{self._lines[cells.index(text)]}"
                raise InputError(f"{where}: column {self._layout.header[place]!r}: {error}") from None
        return [known[text] for text in cells]


def _time(text: str, timezone: str) -> int:
    seconds = parse_time(text[:64], timezone)
    if not 0 <= seconds < _YEAR_2200:
        raise InputError(f"{text!r} is not between 1970 and 2200")
    return seconds


def _name(text: str) -> str:
    name = unguarded(text.strip())
    if not 0 < len(name) <= MAX_NAME_CHARACTERS or not name.isprintable():
        raise InputError(
            f"{text[:40]!r} is not a turbine's name: 1 to {MAX_NAME_CHARACTERS} printable characters in UTF-8"
        )
    return name


def _number(text: str) -> float:
    try:
        return math.nan if text.strip().lower() in _MISSING else float(text)
    except ValueError:
        raise InputError(f"{text[:40]!r} is not a number") from None
