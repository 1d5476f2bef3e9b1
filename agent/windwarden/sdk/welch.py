"""Welch's test for two means with unequal variances (Welch 1947), on arrays of summaries."""

import numpy as np

from windwarden.sdk.table import Array

Numbers = Array | float


def welch(
    mean: Numbers,
    variance: Numbers,
    count: Numbers,
    reference_mean: Numbers,
    reference_variance: Numbers,
    reference_count: Numbers,
) -> tuple[Array, Array]:
    """The statistic t, positive where `mean` is the greater, and its degrees of freedom.

    Variances are those of the samples, divided by n - 1. Too few values, or no variance, give NaN.
    """
    with np.errstate(all="ignore"):
        own, other = np.divide(variance, count), np.divide(reference_variance, reference_count)
        freedom = (own + other) ** 2 / (own**2 / np.subtract(count, 1) + other**2 / np.subtract(reference_count, 1))
        valid = freedom > 0
        t = np.subtract(mean, reference_mean) / np.sqrt(own + other)
    return np.where(valid, t, np.nan), np.where(valid, freedom, np.nan)


def critical_t(freedom: Numbers, alpha: float) -> Array:
    """The t that chance alone passes with probability `alpha`, on one side."""
    from scipy.special import stdtrit

    return np.asarray(stdtrit(freedom, 1 - alpha))
