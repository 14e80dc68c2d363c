"""What a family says about its data so that predictive checks and cross-validation work alike for all."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from bayesmort.core.quantity import Parameters

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Observations:
    """The likelihood in NumPy. It needs no compiling, and works for a loaded fit; a test ties it to the PyMC model.

    name: of the variable in ArviZ's groups.
    unit: what one left-out observation is, such as "one death record".
    observed: what `simulate` imitates, `labelled` with one sample.
    simulate: new data for each sample, `labelled` like `observed`.
    plot: draws `(observed, simulated)`, both `labelled`, on a scale that a demographer can judge.
    log_likelihood: shaped (sample, cell), for one observation in each cell.
    identity: the observed numbers, row by row. Two fits can be compared only if these are equal.
    cell_of_row, row_weights: where rows were collapsed, each row's cell and how many observations it stands for.
    """

    name: str
    unit: str
    observed: xr.DataArray
    simulate: Callable[[Parameters, np.random.Generator], xr.DataArray]
    plot: Callable[[xr.DataArray, xr.DataArray], "Figure"]
    log_likelihood: Callable[[Parameters], np.ndarray]
    identity: tuple[np.ndarray, ...]
    cell_of_row: np.ndarray | None = None
    row_weights: np.ndarray | None = None

    @property
    def fingerprint(self) -> str:
        digest = hashlib.sha256(self.unit.encode())
        for array in self.identity:
            digest.update(np.ascontiguousarray(array, dtype=float).tobytes())
        return digest.hexdigest()
