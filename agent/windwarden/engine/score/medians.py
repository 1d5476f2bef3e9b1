"""Moving medians of a long period, one turbine at a time."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from windwarden.sdk.table import Array

_LONGEST_FLOAT32_WINDOW = 100


def precision(size: int) -> type[np.float16 | np.float32]:
    """Of the values in a window of this size. Long windows are most of the state."""
    return np.float16 if size > _LONGEST_FLOAT32_WINDOW else np.float32


def moving_medians(value: Array, size: int) -> Array:
    """The median of each turbine's last `size` scored hours, once it has three quarters of them."""
    result = np.full(value.shape, np.nan, np.float32)
    stored = precision(size)
    for line, medians in zip(value, result, strict=True):
        scored = ~np.isnan(line)
        values = np.clip(line[scored], np.finfo(stored).min, np.finfo(stored).max).astype(stored).astype(np.float32)
        found = np.full(len(values), np.nan, np.float32)
        for count in range(-(-3 * size // 4), min(size, len(values) + 1)):
            ordered = np.sort(values[:count])
            found[count - 1] = (ordered[(count - 1) // 2] + ordered[count // 2]) / 2
        if len(values) >= size:
            found[size - 1 :] = _full_window_medians(values, size)
        medians[scored] = found
    return result


def _full_window_medians(values: Array, size: int) -> Array:
    """Two neighbouring windows differ in one value, so the values that they share are sorted only once."""
    if size < 3:
        return np.asarray(sliding_window_view(values, size).mean(axis=1))
    count = len(values) - size + 1
    shared = np.sort(sliding_window_view(values[1:], size - 1)[::2], axis=1)
    medians = np.empty(count, np.float32)
    for start, own in enumerate((values[:count:2], values[size::2])):
        lower, upper = (
            np.minimum(np.maximum(own, shared[: len(own), k - 1]), shared[: len(own), k])
            for k in ((size - 1) // 2, size // 2)
        )
        medians[start::2] = (lower + upper) / 2
    return medians
