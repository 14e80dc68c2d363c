"""A posterior: the draws, their tables beside the classical ones, and the checks on them."""

import time
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.checks import agreement, cross_validation, predictive, sensitivity
from bayesmort.core.errors import InputError
from bayesmort.core.model import Model, Plot
from bayesmort.core.quantity import Estimate, Parameters, Quantity, as_draws
from bayesmort.core.result import Result, Run
from bayesmort.core.summaries import posterior_table
from bayesmort.inference.settings import Settings


class Fit(Result):
    """Draws from a posterior, from `Model.sample`. `idata` holds them as a DataTree, for any ArviZ function."""

    def __init__(
        self, model: Model, run: Run, idata: xr.DataTree, tables: dict[str, pd.DataFrame] | None = None
    ) -> None:
        super().__init__(model, run, tables)
        self.idata = idata

    @property
    def seed(self) -> int:
        """The seed that reproduces these draws."""
        assert self._run.settings.seed is not None
        return self._run.settings.seed

    def draws(self, name: str, /, **arguments: Any) -> xr.DataArray:
        """Every draw of one quantity, with the dimensions `chain` and `draw` first."""
        quantity = self._quantity(name, arguments)
        if not (quantity.posterior and quantity.compute):
            raise InputError(f"{name} is a classical figure and has no draws. Use table('{name}').")
        fix = "Use table(), which summarises it piece by piece, or keep fewer draws."
        return as_draws(partial(quantity.compute, **arguments), self._parameters, self._chains, fix).rename(name)

    def prior_predictive(self, *, draws: int = 500) -> xr.DataTree:
        """Add the groups `prior` and `prior_predictive` to `idata`, and return it."""
        return self._with_groups(predictive.prior_groups(self.model, draws, self.seed))

    def posterior_predictive(self) -> xr.DataTree:
        """Add the group `posterior_predictive`, data simulated from each draw, to `idata`, and return it."""
        return self._with_groups(predictive.posterior_groups(self))

    def log_likelihood(self) -> xr.DataTree:
        """Add the pointwise `log_likelihood` group to `idata`, and return it.

        Where identical records were collapsed, it has one record of each cell. Use `loo`, which counts them all.
        """
        return self._with_groups(cross_validation.log_likelihood_group(self))

    def loo(self) -> Any:
        """Leave-one-out cross-validation, as ArviZ's ELPDData. Its `unit` says what one left-out observation is."""
        return self._loo

    def prior_sensitivity(self, *names: str) -> pd.DataFrame:
        """Which quantities (by default the headline ones) rest on the prior, by power scaling."""
        return sensitivity.prior_sensitivity(self, names) if names else self._sensitivity.copy()

    def against_classical(self) -> pd.DataFrame:
        """The gap between posterior mean and classical estimate in standard errors, and what explains a large one."""
        return agreement.against_classical(self)

    @cached_property
    def _loo(self) -> Any:
        return cross_validation.loo(self)

    @cached_property
    def _sensitivity(self) -> pd.DataFrame:
        return sensitivity.prior_sensitivity(self, self._headlines)

    @property
    def _chains(self) -> int:
        return self._run.settings.chains

    @cached_property
    def _parameters(self) -> Parameters:  # type: ignore[override]
        variables = self.idata["posterior"].data_vars
        count = self._chains * self._run.settings.draws
        parameters = {str(name): draws.to_numpy().reshape(count, *draws.shape[2:]) for name, draws in variables.items()}
        return parameters | {"draw_seed": np.random.SeedSequence([self.seed, 1]).generate_state(count)}

    @property
    def _available(self) -> dict[str, Quantity]:
        has_classical = self._run.classical is not None
        offered = self.model._offered.items()
        return {name: quantity for name, quantity in offered if quantity.posterior or has_classical}

    def _plots(self) -> dict[str, Plot]:
        return self.model._plots() | (predictive.PLOTS if self.model._observations() else {})

    def _make_table(self, quantity: Quantity, arguments: dict[str, Any]) -> pd.DataFrame:
        has_classical = quantity.classical and self._run.classical is not None
        classical = super()._make_table(quantity, arguments) if has_classical else None
        if not (quantity.posterior and quantity.compute):
            return classical
        markov = self._run.settings.method == "nuts"
        compute = partial(quantity.compute, **arguments)
        posterior = posterior_table(compute, self._parameters, self._chains, self.interval, markov)
        if classical is None:
            return posterior
        labels = list(classical.columns.drop(["classical", "classical_se"]))
        if classical[labels].equals(posterior[labels]):
            return posterior.assign(classical=classical["classical"], classical_se=classical["classical_se"])
        # Each side may have rows that the other lacks: a term that only one of them can estimate, say.
        order = pd.concat([classical[labels], posterior[labels]]).drop_duplicates()
        return order.merge(classical, how="left", on=labels).merge(posterior, how="left", on=labels)

    def _with_groups(self, groups: dict[str, xr.Dataset]) -> xr.DataTree:
        for name, group in groups.items():
            self.idata[name] = xr.DataTree(group)
        return self.idata


def fit_model(model: Model, settings: Settings) -> Fit:
    """Sample a model, with its classical estimate beside it where there is one."""
    start = time.perf_counter()
    estimate = model._classical_or_reason
    timings = {"classical": time.perf_counter() - start}

    from bayesmort.inference.posterior import sample_posterior

    posterior = sample_posterior(model.build(), model._start(), settings)
    run = Run(settings, posterior.diagnostics, None, model.warnings, timings | posterior.timings, posterior.notes)
    if isinstance(estimate, Estimate):
        run.classical = estimate.statistics
        run.warnings += estimate.warnings + [f"The classical estimate: {text}" for text in estimate.problems]
    else:
        run.warnings.append(f"There is no classical estimate, so the posterior leans on the priors. {estimate}")
    fit = Fit(model, run, posterior.idata)
    fit._with_groups(predictive.observed_group(model))
    run.warnings += model._posterior_warnings(fit)
    return fit
