"""A file as records of text, each with its line number."""

import csv
import gzip
import io
import os
import zlib
from collections.abc import Callable, Iterator
from itertools import chain
from pathlib import Path
from typing import TextIO

from windwarden.sdk.errors import InputError

MAX_LINE_CHARACTERS = 2**20
_BLOCK_CHARACTERS = 2**16
_GZIP_MAGIC = b"\x1f\x8b"

Record = tuple[int, list[str]]


def csv_records(path: Path, progress: Callable[[float], None]) -> Iterator[Record]:
    """The records of a CSV file, gzipped or not, without the empty ones."""
    line = 0
    try:
        with path.open("rb") as raw:
            size = os.fstat(raw.fileno()).st_size
            unpacked = gzip.GzipFile(fileobj=raw) if raw.peek(2)[:2] == _GZIP_MAGIC else raw
            # Bytes that are not UTF-8 matter only in a cell that is used, and are refused there.
            with io.TextIOWrapper(unpacked, "utf-8-sig", "surrogateescape", newline="") as text:
                reader = csv.reader(chain.from_iterable(_blocks(text, path)), strict=True)
                for cells in reader:
                    line = reader.line_num
                    if any(cells):
                        yield line, cells
                    if size and not line % 10_000:
                        progress(raw.tell() / size)
    except csv.Error as error:
        raise InputError(f"{path}:{line + 1}: not valid CSV: {error}") from None
    except (EOFError, zlib.error, gzip.BadGzipFile):
        raise InputError(f"{path}:{line + 1}: the gzip file is damaged or cut short") from None
    except OSError as error:
        raise InputError(f"{path}: cannot read the file: {error.strerror}") from None


def _blocks(text: TextIO, path: Path) -> Iterator[list[str]]:
    """Whole lines, many at a time. Only a block's last line can be too long."""
    before = 0
    while block := text.read(_BLOCK_CHARACTERS):
        lines = io.StringIO(block + text.readline(MAX_LINE_CHARACTERS + 1), newline="").readlines()
        if "\0" in block:
            line = before + 1 + block.count("\n", 0, block.index("\0"))
            raise InputError(f"{path}:{line}: this is not CSV text in UTF-8")
        before += len(lines)
        if len(lines[-1]) > MAX_LINE_CHARACTERS:
            raise InputError(f"{path}:{before}: a line may have at most {MAX_LINE_CHARACTERS:,} characters")
        yield lines
