"""The approximate marginal posterior of a random effect's standard deviation.

Given the scale, the effects are nearly Gaussian. In the basis where their posterior precision is the identity, the
prior supplies a share `s` of each direction's precision. Multiplying the scale by exp(shift) turns that precision
into 1 - s + s exp(-2 shift), so the effects integrate out in closed form for any shift.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesmort.inference.curvature import Curvature, Layout
from bayesmort.inference.density import Density


@dataclass(frozen=True)
class ScalePosterior:
    """The log-density, on a grid, of the log of a scale relative to its value at the mode."""

    shifts: np.ndarray
    log_density: np.ndarray

    @cached_property
    def _cumulative(self) -> np.ndarray:
        height = np.exp(self.log_density - self.log_density.max())
        area = np.concatenate([[0], np.cumsum((height[1:] + height[:-1]) * np.diff(self.shifts))])
        return area / area[-1]

    def quantile(self, probability: np.ndarray | float) -> np.ndarray:
        return np.asarray(np.interp(probability, self._cumulative, self.shifts))

    @property
    def median(self) -> float:
        return float(self.quantile(0.5))

    @property
    def spread(self) -> float:
        return float(self.quantile(0.84) - self.quantile(0.16)) / 2


def prior_precision(density: Density, layout: Layout, point: np.ndarray) -> Curvature:
    """The curvature where the scales are so small that the data say nothing about the standardised effects."""
    silent = point.copy()
    silent[density.scale_of >= 0] = 0
    silent[np.unique(density.scale_of[density.scale_of >= 0])] -= 25
    effects = Layout(layout.head[density.scale_of[layout.head] >= 0], layout.tail)
    return Curvature.at(density, effects, silent, np.full(density.size, 1e-3))


def scale_posteriors(
    density: Density, point: np.ndarray, curvature: Curvature, prior: Curvature
) -> dict[int, ScalePosterior]:
    """The posterior of each scale with the others held, keyed by its position."""
    layout, scale_of = curvature.layout, density.scale_of
    tail_variance = (curvature.block_factor**2).sum(-1) + ((curvature.regression @ curvature.head_factor) ** 2).sum(-1)
    tail_share = tail_variance * np.diagonal(prior.blocks, axis1=1, axis2=2)
    posteriors = {}
    for position in np.unique(scale_of[scale_of >= 0]):
        rows = np.flatnonzero(scale_of[layout.head] == position)
        factor = np.linalg.cholesky(curvature.head_factor[rows] @ curvature.head_factor[rows].T)
        shares, rotation = np.linalg.eigh(factor.T @ prior.head[np.ix_(rows, rows)] @ factor)
        means = rotation.T @ np.linalg.solve(factor, point[layout.head[rows]])
        own = scale_of[layout.tail] == position
        shares = np.concatenate([shares, tail_share[own]])
        means = np.concatenate([means, point[layout.tail[own]] / np.sqrt(tail_variance[own])])
        posteriors[int(position)] = _on_grid(density, point, position, _believable(shares, means), means)
    return posteriors


def _believable(shares: np.ndarray, means: np.ndarray) -> np.ndarray:
    """Leave the data enough of each direction's precision to have moved its mean, by up to four standard deviations.

    Where effects multiply another parameter, the data can pull on a direction without curving it. The closed form would
    then rise without end with the scale.
    """
    return np.clip(shares, 0, np.maximum(0.5, 16 / (16 + means**2)))


def _on_grid(
    density: Density, point: np.ndarray, position: int, shares: np.ndarray, means: np.ndarray
) -> ScalePosterior:
    # With its effects at zero, the density varies with a scale only through that scale's prior.
    probe = np.where(density.scale_of == position, 0, point)

    def log_density(shift: float) -> float:
        probe[position] = point[position] + shift
        precision = 1 - shares + shares * np.exp(-2 * shift)
        evidence = (means**2 / precision - np.log(precision)).sum() / 2 - shares.size * shift
        return np.nan_to_num(density(probe)[0] + evidence, nan=-np.inf, neginf=-np.inf)

    low, high = -12.0, 6.0
    for size in (25, 25, 60):
        shifts = np.linspace(low, high, size)
        heights = np.array([log_density(shift) for shift in shifts])
        inside = np.flatnonzero(heights > heights.max() - 12)
        low, high = shifts[max(inside[0] - 1, 0)], shifts[min(inside[-1] + 1, size - 1)]
    return ScalePosterior(shifts, heights)
