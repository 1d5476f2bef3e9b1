"""Takes outliers out of a reference power curve, by a contour of its density (Wang 2014, section 3.2)."""

import numpy as np

from windwarden.sdk import Array
from windwarden_plugins.power_curve import copula
from windwarden_plugins.power_curve.curve import bin_of, fit_bins
from windwarden_plugins.power_curve.mixture import PARAMETERS, fit_mixture

_SAMPLE = 1500
_CELLS = 1024
_RATED_SHARE = 0.95
_MOST_REMOVED = 0.05
_SIGMAS = 3
_SIGMA_PER_MAD = 1.4826


class _Marginal:
    """A kernel density on a grid, with Silverman's bandwidth."""

    def __init__(self, values: Array) -> None:
        bandwidth = 0.9 * values.std() * len(values) ** -0.2
        counts, edges = np.histogram(values, _CELLS, (values.min() - 4 * bandwidth, values.max() + 4 * bandwidth))
        width = edges[1] - edges[0]
        reach = int(4 * bandwidth / width)
        mass = np.convolve(counts, np.exp(-0.5 * (np.arange(-reach, reach + 1) * width / bandwidth) ** 2), "same")
        mass /= mass.sum()
        self.grid = edges[:-1] + width / 2
        self.rank = np.clip(np.cumsum(mass) - mass / 2, 1e-6, 1 - 1e-6)
        self.log_density = np.log(np.maximum(mass, 1e-12) / width)


def clean(wind: Array, power: Array) -> tuple[Array, dict[str, float]]:
    """Which rows to keep, and the BIC of three models of the density (lower is better)."""
    points, bins = np.array([wind, power]), fit_bins(wind, power)
    marginals = [_Marginal(values) for values in points]

    def ranked(where: Array) -> tuple[Array, Array]:
        pairs = list(zip(where, marginals, strict=True))
        logs = np.sum([np.interp(values, one.grid, one.log_density) for values, one in pairs], axis=0)
        return np.array([np.interp(values, one.grid, one.rank) for values, one in pairs]), logs

    def log_density(where: Array) -> Array:
        ranks, logs = ranked(where)
        return np.asarray(copula.log_density(mixture, ranks) + logs)

    sample = points[:, :: -(-len(wind) // _SAMPLE)]
    ranks, logs = ranked(sample)
    mixture = copula.fit_copula(ranks)

    rated = np.argmax(bins.value >= _RATED_SHARE * bins.value.max())
    sigma = power[bin_of(wind) == bin_of(bins.wind[rated])].std()
    edge = np.array([[bins.wind[rated]], [bins.value[rated] - _SIGMAS * sigma]])
    density = log_density(points)
    keep = _with_rare_winds(density >= min(log_density(edge)[0], np.quantile(density, _MOST_REMOVED)), wind, power)

    spread = points.std(axis=1, keepdims=True)
    plain = fit_mixture(sample / spread).log_density(sample / spread)[0] - np.log(spread).sum()
    frank = copula.frank_log_density(copula.fit_frank(ranks), ranks) + logs
    return keep, {
        "bic_copula": _bic(log_density(sample), PARAMETERS),
        "bic_mixture": _bic(plain, PARAMETERS),
        "bic_frank": _bic(frank, 1),
        "share_removed": float(1 - keep.mean()),
    }


def _bic(log_densities: Array, parameters: int) -> float:
    return float(parameters * np.log(len(log_densities)) - 2 * log_densities.sum())


def _with_rare_winds(keep: Array, wind: Array, power: Array) -> Array:
    """Where a wind is rare, even rows on the curve lie outside the contour. Those bins are cut about their median."""
    bins = bin_of(wind)
    for rare in np.flatnonzero(np.bincount(bins, ~keep) > 0.25 * np.bincount(bins)):
        rows = bins == rare
        distance = np.abs(power[rows] - np.median(power[rows]))
        keep[rows] = distance <= _SIGMAS * _SIGMA_PER_MAD * np.median(distance)
    return keep
