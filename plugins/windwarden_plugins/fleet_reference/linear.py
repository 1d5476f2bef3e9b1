"""Ordinary least squares for one signal of one turbine."""

import numpy as np

from windwarden.sdk import Array, CannotLearn, Learnt
from windwarden.sdk.heat import MIN_ROWS, Columns

# How far outside the learnt range an input may be before the model has no opinion: a share of that range, and °C.
_REACH = 0.25
_AIR_REACH = 20.0


def fit_linear(columns: Columns, index: int, rows: Array, inputs: tuple[str, ...], signal: str) -> Learnt:
    """With no inputs the model is the signal's mean. Constant or repeated inputs get no weight of their own."""
    x = np.array([columns[name][index].compress(rows) for name in (*inputs, signal)], np.float64)
    x = x.compress(np.isfinite(x).all(axis=0), axis=1)
    if x.shape[1] < MIN_ROWS:
        raise CannotLearn(f"has {x.shape[1]} usable rows and needs {MIN_ROWS}")
    if np.ptp(x[-1]) == 0:
        raise CannotLearn(f"{signal} never changes")
    centre, low, high = x.mean(axis=1), x[:-1].min(axis=1), x[:-1].max(axis=1)
    reach = np.where(["_temp" in name for name in inputs], _AIR_REACH, _REACH * (high - low))
    x -= centre[:, None]
    products = x @ x.T
    scale = np.sqrt(np.diag(products)[:-1]) + 1e-9
    slopes = np.linalg.lstsq(products[:-1, :-1] / np.outer(scale, scale), products[:-1, -1] / scale, 1e-10)[0] / scale
    model = {
        "slopes": slopes,
        "offset": float(centre[-1] - centre[:-1] @ slopes),
        "low": low - reach,
        "high": high + reach,
    }
    return Learnt(columns.farm.names[index], signal, model, inputs)


def predict(learnt: Learnt, columns: Columns, index: int) -> Array:
    model = learnt.model or {}
    expected = np.full(columns.farm.shape[1], model["offset"])
    for name, slope, low, high in zip(learnt.inputs, model["slopes"], model["low"], model["high"], strict=True):
        values = columns[name][index]
        expected += np.where((values < low) | (values > high), np.nan, slope * values)
    return expected
