"""How fast a fault grows, from the daily means of its deviation."""

import numpy as np

from windwarden.engine.constants import RISE_HOURS, TREND_DAYS, TREND_ERRORS
from windwarden.sdk.table import Array
from windwarden.sdk.times import DAY


def slope_per_day(times: Array, deviation: Array, load: Array) -> float:
    """Of the complete days; NaN if there is none."""
    today, known = (times[-1] - 1) // DAY, np.isfinite(deviation + load)
    back = today - (times[known] - 1) // DAY
    hours, *sums = (np.bincount(back, one, TREND_DAYS + 1)[:0:-1] for one in (None, deviation[known], load[known]))
    daily, loads = np.array(sums) / np.where(hours > RISE_HOURS, hours, np.nan)
    return clear_slope(daily, loads)


def clear_slope(daily: Array, load: Array) -> float:
    """The slope of a change that still goes on; NaN if it is not clear, or if another shape fits better.

    The other shapes are a rise that has ended, two steps, and a step whose size follows the load.
    """
    days = np.flatnonzero(np.isfinite(daily))
    if len(days) <= TREND_DAYS or days[-1] < len(daily) - TREND_DAYS:
        return np.nan
    values, (begin, end) = daily[days] - daily[days].mean(), np.triu_indices(len(days), 1)
    ramps, after = np.clip(days, days[begin, None], days[end, None]), days >= days[:, None]
    slopes, errors = _fitted(values, ramps)
    best = np.argmin(np.where((end == len(days) - 1) & (end - begin >= TREND_DAYS - 1), errors, np.inf))
    variance = max(errors.min(), 1e-12) / (len(days) - 2)
    others = errors, _fitted(values, after[begin], after[end])[1], _fitted(values, after, after * load[days])[1]
    # Those shapes are many and have one more parameter, so by chance they fit a little better.
    goes_on = errors[best] - min(one.min() for one in others) <= TREND_ERRORS * variance
    return float(slopes[best]) if goes_on and values @ values - errors[best] >= TREND_ERRORS**2 * variance else np.nan


def _fitted(values: Array, *terms: Array) -> tuple[Array, Array]:
    """For each line of the terms, the first term's weight and the sum of squared errors."""
    x = np.stack(terms, axis=1).astype(np.float64)
    x -= x.mean(axis=-1, keepdims=True)
    weights = np.linalg.solve(x @ x.swapaxes(1, 2) + 1e-9 * np.eye(len(terms)), (x @ values)[..., None])[..., 0]
    return weights[:, 0], values @ values - np.sum(weights * (x @ values), axis=1)
