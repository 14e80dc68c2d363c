"""The Laplace approximation: normal given the random effects' scales, which keep their own skewed marginals."""

import numpy as np

from bayesmort.inference.density import Density
from bayesmort.inference.mode import Mode
from bayesmort.inference.whitening import Whitening


def draw_laplace(
    density: Density, mode: Mode, whitening: Whitening, count: int, generator: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Whitened draws, and the log-density of the approximation at each, up to a constant."""
    whitened = generator.standard_normal((count, density.size))
    log_density = -(whitened**2) / 2
    for number, position in enumerate(density.held):
        if scale := mode.scales.get(position):
            column = len(whitening.indices) + number
            shift = scale.quantile(generator.uniform(size=count))
            whitened[:, column], log_slope = whitening.whiten_shift(number, shift)
            log_density[:, column] = np.interp(shift, scale.shifts, scale.log_density) + log_slope
    return whitened, log_density.sum(axis=1)
