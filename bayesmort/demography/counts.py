"""Death counts that may be fractional: log-probabilities, deviances and draws, in NumPy."""

import numpy as np
from scipy.special import betaln, gammaln, xlogy


def count_log_probability(count: np.ndarray, mean: np.ndarray, alpha: np.ndarray | None = None) -> np.ndarray:
    """Poisson, or negative binomial with variance mean + mean² / alpha."""
    if alpha is None:
        return xlogy(count, mean) - mean - gammaln(count + 1)
    # betaln keeps its digits when alpha is huge, where a difference of gammaln does not.
    ways = -betaln(alpha, count + 1) - np.log(alpha + count)
    return ways + xlogy(count, mean / alpha) - (alpha + count) * np.log1p(mean / alpha)


def poisson_deviance(count: np.ndarray, mean: np.ndarray) -> np.ndarray:
    """Each cell's share of the deviance. A cell with no deaths counts too."""
    return np.maximum(2 * (xlogy(count, count) - xlogy(count, mean) - count + mean), 0)


def draw_counts(generator: np.random.Generator, mean: np.ndarray, alpha: np.ndarray | None = None) -> np.ndarray:
    """Whole counts, as floats, from the same distributions."""
    if alpha is not None:
        mean = mean * generator.gamma(alpha, 1 / alpha, np.broadcast_shapes(mean.shape, np.shape(alpha)))
    # NumPy refuses a larger mean, which only a very wide prior can reach.
    return generator.poisson(np.minimum(mean, 1e18)).astype(float)
