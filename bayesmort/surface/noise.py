"""The likelihood in NumPy: for predictive checks, cross-validation and the back-test."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayesmort.core.observations import Observations
from bayesmort.core.quantity import Parameters, labelled
from bayesmort.demography.counts import count_log_probability, draw_counts
from bayesmort.surface.priors import error_knots
from bayesmort.surface.structure import Structure


def alpha(parameters: Parameters) -> np.ndarray | None:
    """The negative binomial's shape as a column, or None for Poisson counts."""
    return parameters["overdispersion"][:, None] ** -2 if "overdispersion" in parameters else None


def error_by_age(structure: Structure, parameters: Parameters) -> np.ndarray:
    """The normal likelihood's standard deviation, shaped (sample, age); least squares has its residuals' instead."""
    if "error_sd" in parameters:
        return np.exp(np.log(parameters["error_sd"]) @ error_knots(structure.grid).T)
    return np.tile(np.sqrt(structure.decomposition.noise), (len(parameters["age_term"]), 1))


def cell_labels(structure: Structure) -> pd.DataFrame:
    return structure.grid.cells().loc[structure.used.ravel(), ["age", "year"]]


def observations(structure: Structure) -> Observations:
    surface, used = structure.surface, structure.used
    age, labels = np.nonzero(used)[0], cell_labels(structure)
    is_normal = structure.likelihood == "normal"
    observed, exposure = (
        (surface.values[used], np.ones(used.sum()))
        if is_normal or surface.deaths is None or surface.exposure is None
        else (surface.deaths[used], surface.exposure[used])
    )

    def simulate(parameters: Parameters, generator: np.random.Generator) -> Any:
        fitted = structure.fitted(parameters)[:, used]
        if is_normal:
            return labelled(generator.normal(fitted, error_by_age(structure, parameters)[:, age]), cell=labels)
        return labelled(draw_counts(generator, exposure * np.exp(fitted), alpha(parameters)), cell=labels)

    def log_likelihood(parameters: Parameters) -> np.ndarray:
        fitted = structure.fitted(parameters)[:, used]
        if is_normal:
            sd = error_by_age(structure, parameters)[:, age]
            return -(((observed - fitted) / sd) ** 2 + np.log(2 * np.pi)) / 2 - np.log(sd)
        return count_log_probability(observed, exposure * np.exp(fitted), alpha(parameters))

    return Observations(
        name="transformed_rate" if is_normal else "deaths",
        unit=f"the {surface.transform.of if is_normal else 'deaths'} of one age in one year",
        observed=labelled(observed[None], cell=labels),
        simulate=simulate,
        plot=partial(_plot, structure),
        log_likelihood=log_likelihood,
        identity=(observed, exposure, labels.to_numpy()),
    )


def _plot(structure: Structure, observed: Any, simulated: Any) -> Any:
    from bayesmort.surface.check_plots import predictive

    return predictive(structure, observed.to_numpy(), simulated.to_numpy())
