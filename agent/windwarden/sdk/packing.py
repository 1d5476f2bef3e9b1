"""Models and state as bytes: JSON, followed by the raw arrays, compressed. Never pickle."""

import json
import math
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np


def pack(value: Any) -> bytes:
    body = bytearray()

    def encode(item: Any) -> Any:
        if isinstance(item, np.ndarray | np.generic) and item.dtype.kind in "biuf":
            entry = {"$array": [item.dtype.str, item.shape, len(body), isinstance(item, np.generic)]}
            body.extend(item.tobytes())
            body.extend(bytes(-len(body) % 8))
            return entry
        if isinstance(item, Mapping) and all(isinstance(key, str) for key in item):
            return {key: encode(inner) for key, inner in item.items()}
        if isinstance(item, list | tuple):
            return [encode(inner) for inner in item]
        if item is None or isinstance(item, str | int | float):
            return item
        raise TypeError(
            f"a {type(item).__name__} cannot be stored; use numbers, strings, numeric arrays, "
            "lists, and dicts with string keys"
        )

    head = json.dumps(encode(value), separators=(",", ":")).encode()
    return zlib.compress(head + b"\n" + body, 1)


def unpack(packed: bytes) -> Any:
    head, _, body = zlib.decompress(packed).partition(b"\n")

    def decode(entry: dict[str, Any]) -> Any:
        if "$array" not in entry:
            return entry
        dtype, shape, offset, scalar = entry["$array"]
        array = np.frombuffer(body, dtype, math.prod(shape), offset).reshape(shape).copy()
        return array[()] if scalar else array

    return json.loads(head, object_hook=decode)
