"""The sample counts as observations: their likelihood, new ones, and whether the formula explains them.

Everything here takes the deaths as given, so that models with and without a formula predict the same thing.
"""

from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from bayesmort.census.likelihood import log_kernel, log_ways
from bayesmort.census.structure import Structure
from bayesmort.core.errors import InputError, listing
from bayesmort.core.observations import Observations
from bayesmort.core.priors import Priors
from bayesmort.core.quantity import Parameters, labelled, sample_size, take

if TYPE_CHECKING:
    import pymc as pm


def observations(structure: Structure) -> Observations:
    cells = structure.cells

    def named(counts: np.ndarray) -> xr.DataArray:
        return labelled(counts, census=["first", "second"], cell=np.arange(len(cells)))

    def simulate(parameters: Parameters, generator: np.random.Generator) -> xr.DataArray:
        trials = np.round(cells.totals).astype(np.int64)
        return named(generator.binomial(trials, np.minimum(structure.shares(parameters), 1)).astype(float))

    def log_likelihood(parameters: Parameters) -> np.ndarray:
        kernel = log_kernel(cells.counts, cells.totals, structure.shares(parameters))
        return (kernel + log_ways(cells.counts, cells.totals)).reshape(len(kernel), -1)

    def plot(observed: xr.DataArray, simulated: xr.DataArray) -> Any:
        from bayesmort.census.plots import predictive

        return predictive(cells, observed.to_numpy(), simulated.to_numpy())

    unit = "one cell's count in one census sample"
    return Observations(
        "counts", unit, named(cells.counts[None]), simulate, plot, log_likelihood, (cells.counts, cells.deaths)
    )


def prior_parameters(
    structure: Structure, priors: Priors, model: "pm.Model", draws: int, generator: np.random.Generator
) -> Parameters:
    """The prior given the deaths. With a formula, the probability of dying says how many survivors they imply."""
    import pymc as pm

    unused = "log_population"
    if flat := [name for name, prior in priors.items() if prior.dist.endswith("Flat") and name != unused]:
        raise InputError(f"A flat prior has no draws. Give {listing(flat)} a proper prior.")
    variables = [variable for variable in model.free_RVs + model.deterministics if variable.name != "survivors"]
    values = pm.draw(variables, draws=max(draws, 2), random_seed=generator, mode="FAST_COMPILE") if variables else []
    parameters = {variable.name: value[:draws] for variable, value in zip(variables, values, strict=True)}
    deaths = np.broadcast_to(structure.deaths(parameters), (draws, len(structure.cells)))
    if structure.predictor:
        survivors = generator.gamma(np.maximum(deaths, 0.5)) / np.expm1(np.minimum(structure.hazard(parameters), 30))
    else:
        prior = priors["population"]
        sizes = getattr(pm, prior.dist).dist(**prior.parameters, size=100_000)
        pool = np.sort(pm.draw(sizes, random_seed=generator, mode="FAST_COMPILE"))
        enough = np.minimum(np.searchsorted(pool, deaths), len(pool) - 1)
        survivors = np.maximum(pool[generator.integers(enough, len(pool))] - deaths, 0)
    return parameters | {"survivors": structure.stored(survivors)}


def misfit_warnings(structure: Structure, parameters: Parameters) -> list[str]:
    """If cells differ by more than the formula allows, each is pulled too far and its interval is too narrow."""
    cells = structure.cells
    if not structure.predictor or structure.cell_term:
        return []
    shares = structure.shares(take(parameters, slice(None, None, max(sample_size(parameters) // 100, 1))))
    expected = cells.totals * shares
    # One more person keeps a tiny expectation from ruling the sum.
    variance = (expected * (1 - shares)).sum(axis=1)
    squares = ((cells.sampled - expected.sum(axis=1)) ** 2 / (variance + 1)).sum(axis=1).mean()
    usual = (variance / (variance + 1)).sum(axis=1).mean()
    if squares < usual + 2.3 * np.sqrt(2 * usual):
        return []
    return [
        f"The cells differ by more than the formula explains: the samples scatter {squares / usual:.2f} times as much "
        f"as they should, so intervals are too narrow. Add (1 | {':'.join(cells.labels)}) to the formula."
    ]
