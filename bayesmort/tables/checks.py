"""The published rows against the draws: what predictive checks need, and whether the rows scatter too widely."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from bayesmort.core.observations import Observations
from bayesmort.core.quantity import Parameters, labelled, sample_size, take
from bayesmort.tables import sampling
from bayesmort.tables.classical import OVERDISPERSION_ADVICE, excess_scatter
from bayesmort.tables.margins import Structure


def observations(structure: Structure) -> Observations:
    """Each published row is one observation."""
    tables, counts, rows = structure.tables, structure.tables.counts, np.arange(len(structure.tables))

    def simulate(parameters: Parameters, generator: np.random.Generator) -> xr.DataArray:
        fitted, alpha = structure.fitted(parameters), sampling.alpha_of(parameters)
        return labelled(sampling.draw_deaths(generator, fitted, tables.at_risk, counts.is_exposure, alpha), row=rows)

    def plot(observed: xr.DataArray, simulated: xr.DataArray) -> Any:
        from bayesmort.tables.plots import predictive

        return predictive(tables, observed, simulated)

    return Observations(
        name="deaths",
        unit="one published row",
        observed=labelled(counts.deaths[None], row=rows),
        simulate=simulate,
        plot=plot,
        log_likelihood=partial(_log_likelihood, structure),
        identity=(counts.deaths, counts.size, counts.is_exposure),
    )


def _log_likelihood(structure: Structure, parameters: Parameters) -> np.ndarray:
    return sampling.log_likelihood(structure.tables, structure.fitted(parameters), sampling.alpha_of(parameters))


def scatter_warnings(structure: Structure, parameters: Parameters) -> list[str]:
    """For a posterior without overdispersion. Its parameters are counted as the deviance information criterion does."""
    tables = structure.tables
    fitted = structure.fitted(take(parameters, slice(None, None, max(sample_size(parameters) // 200, 1))))
    middle = fitted.mean(axis=0)
    deviance = float(sampling.deviance(tables, middle))
    freedom = len(tables) - (sampling.deviance(tables, fitted).mean() - deviance)
    excess = excess_scatter(deviance, (sampling.pearson_residuals(tables, middle) ** 2).sum(), freedom)
    return [f"{excess} The posterior's intervals are too narrow. {OVERDISPERSION_ADVICE}"] if excess else []
