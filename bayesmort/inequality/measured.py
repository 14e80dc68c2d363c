"""The measurement model of published life expectancies with standard errors, in NumPy."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from bayesmort.core.limits import COMPARISONS
from bayesmort.core.observations import Observations
from bayesmort.core.priors import Prior, Priors, PriorSlot
from bayesmort.core.quantity import Parameters, labelled
from bayesmort.inequality.problem import inner
from bayesmort.inequality.variant import Variant

if TYPE_CHECKING:
    import pymc as pm


@dataclass(frozen=True)
class Measured(Variant):
    @cached_property
    def cells(self) -> np.ndarray:
        """Flat positions of the published values."""
        return np.flatnonzero(~np.isnan(self.observed.years))

    @cached_property
    def centre(self) -> np.ndarray:
        """The mean under the population shares, shaped (stratum, age, 1). It sets the scale, whatever the age."""
        mean = inner(np.nan_to_num(self.observed.years), self.observed.share)
        return np.where(mean > 0, mean, 1)

    @cached_property
    def published(self) -> tuple[np.ndarray, np.ndarray]:
        """The value and standard error in each of `cells`."""
        assert self.observed.error is not None
        return self.observed.years.ravel()[self.cells], self.observed.error.ravel()[self.cells]

    def build(self, priors: Priors) -> "pm.Model":
        COMPARISONS.check(self.centre.size, "Keep fewer ages under [where], or fit the populations with fit_many.")
        from bayesmort.inequality import bayes

        return bayes.measured(self, priors)

    def prior_slots(self) -> dict[str, PriorSlot]:
        slots = {
            "intercept": PriorSlot(Prior("Normal", mu=0, sigma=0.1), "log of a typical group's years over the mean"),
            "level_sd": PriorSlot(Prior("HalfNormal", sigma=0.1), "relative spread between groups", "positive"),
        }
        if self.has_regions:
            slots["region_sd"] = PriorSlot(Prior("HalfNormal", sigma=0.1), "and between regions", "positive")
        return slots

    def _true_years(self, parameters: Parameters) -> np.ndarray:
        by_case = (self.level(parameters) + parameters["intercept"][:, None]).mT.reshape(-1, *self.layout.shape)
        return self.centre * np.exp(by_case + self.added(parameters))

    def expectancies(self, parameters: Parameters, ages: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        published, share = self.observed.years[:, ages], self.observed.share[:, ages]
        errors = self._true_years(parameters)[:, :, ages] - published
        # The overall figure comes from the same deaths as the groups', and so shares their errors.
        return published + errors, self.observed.overall[:, ages] + inner(np.nan_to_num(errors), share)[..., 0]

    def observations(self) -> Observations:
        years, error = self.published
        observed = labelled(years[None], cell=self.layout.cell_labels(self.cells))

        def mean(parameters: Parameters) -> np.ndarray:
            return self._true_years(parameters).reshape(-1, self.observed.years.size)[:, self.cells]

        def simulate(parameters: Parameters, generator: np.random.Generator) -> xr.DataArray:
            return xr.DataArray(generator.normal(mean(parameters), error), dims=observed.dims, coords=observed.coords)

        def log_likelihood(parameters: Parameters) -> np.ndarray:
            return -(((years - mean(parameters)) / error) ** 2) / 2 - np.log(error * np.sqrt(2 * np.pi))

        def plot(observed: xr.DataArray, simulated: xr.DataArray) -> Any:
            from bayesmort.inequality import predictive_plots

            return predictive_plots.published(self, observed, simulated)

        unit = "one published life expectancy"
        return Observations("published", unit, observed, simulate, plot, log_likelihood, (years, error))

    def equations(self) -> list[str]:
        regional = "region's effect + " if self.has_regions else ""
        return [
            "published(g) ~ Normal(e(g), standard error(g))",
            f"log e(g) = log of the published mean + intercept + {regional}Normal(0, level_sd)",
            "Weights and indices are worked out for each draw of the true life expectancies e",
        ]

    def departure(self) -> str:
        return "pooling: the classical figures count measurement error as inequality"
