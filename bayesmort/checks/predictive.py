"""Data simulated from the prior and from the posterior."""

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from bayesmort.core.errors import InputError, listing
from bayesmort.core.model import Model, Plot
from bayesmort.core.observations import Observations
from bayesmort.core.quantity import SAMPLE, Parameters, as_draws, in_chunks, sample_size, take

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from bayesmort.core.fit import Fit


def observations_of(model: Model) -> Observations:
    observations = model._observations()
    if observations is None:
        raise InputError("This model takes its data as exact, so it has no likelihood to simulate from or to score.")
    return observations


def observed_group(model: Model) -> dict[str, xr.Dataset]:
    observations = model._observations()
    if observations is None:
        return {}
    return {"observed_data": observations.observed.isel({SAMPLE: 0}).to_dataset(name=observations.name)}


def prior_draws(model: Model, draws: int, generator: np.random.Generator) -> xr.Dataset:
    """The model's free and deterministic variables under the prior, as one chain."""
    import pymc as pm

    from bayesmort.inference.posterior import named_draws

    built = model.build()
    values = model._prior_parameters(draws, generator)
    if values is None:
        if flat := [name for name, prior in model.priors.items() if prior.dist.endswith("Flat")]:
            raise InputError(f"A flat prior has no draws. Give {listing(flat)} a proper prior.")
        variables = built.free_RVs + built.deterministics
        seed = int(generator.integers(2**31))
        function = pm.pytensorf.compile([], variables, random_seed=seed, mode="FAST_COMPILE")
        with np.errstate(all="ignore"):
            columns = zip(*(function() for _ in range(draws)), strict=True)
        values = {variable.name: np.stack(column) for variable, column in zip(variables, columns, strict=True)}
    return named_draws(built, dict(values), (1, draws))


def prior_groups(model: Model, draws: int, seed: int | None) -> dict[str, xr.Dataset]:
    generator = np.random.default_rng(seed)
    prior = prior_draws(model, draws, generator)
    if model._observations() is None:
        return {"prior": prior}
    simulated = _simulate(model, _one_chain(prior), 1, generator)
    return {"prior": prior, "prior_predictive": simulated, **observed_group(model)}


def posterior_groups(fit: "Fit") -> dict[str, xr.Dataset]:
    generator = np.random.default_rng([fit.seed, 2])
    return {"posterior_predictive": _simulate(fit.model, fit._parameters, fit._chains, generator)}


def _one_chain(draws: xr.Dataset) -> Parameters:
    return {str(name): values.to_numpy()[0] for name, values in draws.data_vars.items()}


def _simulate(model: Model, parameters: Parameters, chains: int, generator: np.random.Generator) -> xr.Dataset:
    observations = observations_of(model)
    with np.errstate(all="ignore"):
        draws = as_draws(lambda chunk: observations.simulate(chunk, generator), parameters, chains)
    return draws.to_dataset(name=observations.name)


def _plot(model: Model, parameters: Parameters, generator: np.random.Generator) -> "Figure":
    observations = observations_of(model)
    with np.errstate(all="ignore"):
        chunks = list(in_chunks(lambda chunk: observations.simulate(chunk, generator), parameters))
        return observations.plot(observations.observed, xr.concat(chunks, SAMPLE))


def plot_prior_predictive(model: Model, draws: int, seed: int | None) -> "Figure":
    generator = np.random.default_rng(seed)
    return _plot(model, _one_chain(prior_draws(model, draws, generator)), generator)


def _prior_plot(fit: "Fit", draws: int = 200) -> "Figure":
    if "prior" in fit.idata:
        return _plot(fit.model, _one_chain(fit.idata["prior"].to_dataset()), np.random.default_rng(fit.seed))
    return plot_prior_predictive(fit.model, draws, fit.seed)


def _posterior_plot(fit: "Fit", draws: int = 200) -> "Figure":
    stride = max(sample_size(fit._parameters) // draws, 1)
    return _plot(fit.model, take(fit._parameters, slice(None, None, stride)), np.random.default_rng([fit.seed, 2]))


PLOTS = {
    "posterior_predictive": Plot(
        _posterior_plot,
        "Data simulated from the posterior, beside the data observed. Runs of points outside the simulations show "
        "what the model misses.",
        needs_draws=True,
    ),
    "prior_predictive": Plot(
        _prior_plot,
        "Data simulated from the priors alone. They should be far more varied than the data observed, yet believable.",
        needs_draws=True,
    ),
}
