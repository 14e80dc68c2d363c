"""What users are told: named functions of the parameters, one code for an estimate and for draws."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

# Variables by the names that they have in the PyMC model, each with a leading axis of samples: draws, or one estimate.
# Draws also carry `draw_seed`, an integer each, for quantities that are themselves random, such as forecasts.
Parameters = Mapping[str, np.ndarray]
SAMPLE = "_sample"
STATISTICS = ["classical", "classical_se", "mean", "sd", "lower", "upper", "r_hat", "ess_bulk", "ess_tail"]
_RESERVED = {*STATISTICS, "estimate", "chain", "draw"}
# Elements of a quantity computed in one call. Its intermediate arrays are often many times larger.
_CHUNK_NUMBERS = 1_000_000


@dataclass(frozen=True)
class Quantity:
    """`compute(parameters, **arguments)` returns a `labelled` array.

    classical: True to compute it at the classical estimate, with a delta-method error; False if it has none; or a
        function `(estimate, **arguments) -> (value, se or None)` of `labelled` arrays with one sample.
    posterior: whether it has a posterior.
    headline: whether it belongs in the summary.
    written: False if it needs arguments, or is too costly to be in every output folder.
    scale: where a classical interval is symmetric.
    tabulate: for a quantity that needs neither estimate nor draws, `(interval, **arguments)` gives its whole table.
    """

    description: str
    compute: Callable[..., xr.DataArray] | None
    headline: bool = False
    classical: bool | Callable[..., tuple[xr.DataArray, xr.DataArray | None]] = True
    posterior: bool = True
    written: bool = True
    scale: Literal["identity", "log", "logit"] = "identity"
    tabulate: Callable[..., pd.DataFrame] | None = None


@dataclass(frozen=True)
class Estimate:
    """What a classical estimator found.

    parameters: arrays without a sample axis, named as in the PyMC model.
    covariance: of the parameters, raveled and joined in their order.
    statistics: such as `log_likelihood` and `deviance`; they go into run.json.
    problems: why it has not converged, and what to try. `warnings` are lesser doubts.
    details: anything else that the family's own quantities and plots need.
    """

    parameters: dict[str, np.ndarray]
    covariance: np.ndarray | None = None
    statistics: dict[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)
    details: Any = None

    @property
    def as_sample(self) -> Parameters:
        return {name: np.asarray(value, dtype=float)[None] for name, value in self.parameters.items()}


def labelled(values: np.ndarray, **axes: Any) -> xr.DataArray:
    """Name the axes of `values` after its leading axis of samples.

    An axis is a sequence of labels, or a DataFrame with a row for each position; its columns become the table's.
    """
    dims, coords = [], dict[str, Any]()
    for name, labels in axes.items():
        columns = dict(labels.items()) if isinstance(labels, pd.DataFrame) else {name: labels}
        columns = {f"{key}_" if key in _RESERVED or key in coords else key: column for key, column in columns.items()}
        dim = next(iter(columns)) if len(columns) == 1 else f"{name}_" if name in columns else name
        dims.append(dim)
        coords |= {key: (dim, np.asarray(column)) for key, column in columns.items()}
    return xr.DataArray(values, dims=[SAMPLE, *dims], coords=coords)


def label_table(array: xr.DataArray) -> pd.DataFrame:
    """The labels of a `labelled` array, one row for each element."""
    shape = array.shape[1:]
    positions = np.unravel_index(np.arange(int(np.prod(shape))), shape) if shape else ()
    columns = {
        name: coord.to_numpy()[position]
        for dim, position in zip(array.dims[1:], positions, strict=True)
        for name, coord in array.coords.items()
        if coord.dims == (dim,)
    }
    return pd.DataFrame(columns, index=pd.RangeIndex(int(np.prod(shape))))


def sample_size(parameters: Parameters) -> int:
    return len(next(iter(parameters.values())))


def take(parameters: Parameters, samples: slice | np.ndarray) -> Parameters:
    return {name: values[samples] for name, values in parameters.items()}


def in_chunks(compute: Callable[[Parameters], Any], parameters: Parameters) -> Iterator[Any]:
    """The result for a few samples at a time. The first chunk is one sample, which shows how large the result is."""
    first = compute(take(parameters, slice(1)))
    yield first
    width = sum(values[0].size for values in parameters.values()) + first.size
    length = int(np.clip(_CHUNK_NUMBERS // width, 1, 1000))
    for start in range(1, sample_size(parameters), length):
        yield compute(take(parameters, slice(start, start + length)))


def as_draws(
    compute: Callable[[Parameters], xr.DataArray], parameters: Parameters, chains: int, fix: str = "Keep fewer draws."
) -> xr.DataArray:
    """A `labelled` result for every sample, with chain and draw in place of the sample axis."""
    from bayesmort.core.limits import STORED_NUMBERS

    chunks, count = in_chunks(compute, parameters), sample_size(parameters)
    first = next(chunks)
    STORED_NUMBERS.check(count * first.size, fix)
    values = np.concatenate([first.to_numpy(), *(chunk.to_numpy() for chunk in chunks)])
    coords = {"chain": np.arange(chains), "draw": np.arange(count // chains), **first.coords}
    shape = (chains, count // chains, *first.shape[1:])
    return xr.DataArray(values.reshape(shape), dims=["chain", "draw", *first.dims[1:]], coords=coords)
