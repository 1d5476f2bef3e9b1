"""The rolling power curve: the last few points of each bin against the reference bin (Wang 2014, section 3.3)."""

import numpy as np

from windwarden.sdk import Array, State
from windwarden.sdk.filters import recall
from windwarden.sdk.welch import critical_t, welch
from windwarden_plugins.power_curve.curve import MIN_IN_BIN, bin_of

BINS = 61
"""Up to 30 m/s."""
# Above rated wind a whole bin may hold one value; a difference in its last digit is no evidence.
_LEAST_VARIANCE = 1e-4


def bin_ratios(
    wind: Array, values: Array, reference: Array, points: int, alpha: float, state: State, key: str
) -> Array:
    """For each bin and row, Welch's t as a share of its critical value: under -1 or over 1, the bin fires.

    `reference` has each bin's count, mean and variance. A bin that cannot be tested yet reads zero.
    """
    past = state[key] = recall(state, key, (BINS, points)).copy()
    bins = np.where(np.isnan(wind + values), -1, bin_of(np.nan_to_num(wind)))
    ratios = np.zeros((BINS, len(wind)))
    for number, (count, mean, variance) in enumerate(reference.T[:BINS]):
        inside = bins == number
        joined = np.concatenate([past[number], values[inside]])
        past[number] = joined[-points:]
        if count >= MIN_IN_BIN:
            last = np.lib.stride_tricks.sliding_window_view(joined, points)
            t, freedom = welch(
                last.mean(axis=1), last.var(axis=1, ddof=1), points, mean, max(variance, _LEAST_VARIANCE), count
            )
            ratios[number] = np.nan_to_num(t / critical_t(freedom, alpha))[np.cumsum(inside)]
    return ratios


def adjacent(ratios: Array, among: Array | None = None) -> Array:
    """For each row, the most that two neighbouring bins both reach, of the bins that `among` allows."""
    pairs = np.minimum(ratios[:-1], ratios[1:])
    return np.asarray((pairs if among is None else pairs[among[:-1] & among[1:]]).max(axis=0, initial=0))
