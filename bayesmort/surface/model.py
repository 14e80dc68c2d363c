"""The public class of the surface family."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Annotated, Any, Literal

import numpy as np
import pandas as pd
from pydantic import Field

from bayesmort.core.errors import InputError
from bayesmort.core.model import Model, Plot
from bayesmort.core.observations import Observations
from bayesmort.core.priors import PriorSlot, PriorsOption
from bayesmort.core.quantity import Estimate, Quantity
from bayesmort.core.terms import Term
from bayesmort.surface import backtest, classical, noise, wording
from bayesmort.surface.anchor import Anchor
from bayesmort.surface.cohorts import Cohorts
from bayesmort.surface.data import By, Reading, prepare
from bayesmort.surface.forecast import LONGEST_HORIZON, Forecasts
from bayesmort.surface.priors import prior_slots
from bayesmort.surface.quantities import Quantities
from bayesmort.surface.structure import Cohort, Estimator, Likelihood, Structure
from bayesmort.surface.transforms import TransformName

if TYPE_CHECKING:
    import pymc as pm

    from bayesmort.core.fit import Fit
    from bayesmort.core.result import Result


class SurfaceModel(Model):
    """Mortality by age and year, with cohort effects and forecasts.

    The log rate is a[age] + b[year] + Σ loading[age] index[year] + γ[year - age]. The data are deaths and exposures,
    rates or probabilities, as a long table or as matrices.

    ages, years: the first and last to use.
    rank: the number of multiplicative terms.
    period_effect: whether to include b. Rank 1 without it is Lee-Carter, or Renshaw-Haberman with cohorts.
    cohort: "iid" or "ar1" random effects, or "none".
    estimator: the classical one: the paper's "least_squares", or "poisson" maximum likelihood.
    likelihood: "negative_binomial" (the default for counts), "poisson", or "normal" on the transformed rates.
    smooth: whether the posterior smooths the age terms, as a small population needs.
    transform: "paper" (the log rate), "log" (of the values given) or "logit" (of the probability).
    cohort_runs: the first and last cohort of each run to report; decades by default.
    horizon: the years to forecast, unless another number is asked for.
    holdout: the number of last years to leave out, and to compare with their forecast.
    age, year, deaths, exposure, rate, probability: columns, where they lack the usual names.
    by: "cohort" if `year` holds years of birth.
    matrix: what a single age-by-year matrix holds: "rate" or "probability".
    priors: print the model to see their names.
    terms: `bm.Term`s of your own, by age, year, cohort or other columns, added to the log rate.

    >>> france = bm.read(["FRATNP.Deaths_1x1.txt", "FRATNP.Exposures_1x1.txt"]).query("sex == 'male'")
    >>> SurfaceModel(france, ages=(0, 89), years=(1946, 1981)).sample(seed=1).plot("cohorts")
    """

    family = "surface"
    title = "Mortality by age, year and cohort"
    citation = (
        "Wilmoth, J. R. and Caselli, G. (1987). A simple model for the statistical analysis of large arrays of "
        "mortality data: rectangular vs. diagonal structure. IIASA Working Paper WP-87-58."
    )

    def __init__(
        self,
        data: Any,
        *,
        ages: tuple[int, int] | None = None,
        years: tuple[int, int] | None = None,
        rank: Annotated[int, Field(ge=0)] = 2,
        period_effect: bool = True,
        cohort: Cohort = "iid",
        estimator: Estimator = "least_squares",
        likelihood: Likelihood | None = None,
        smooth: bool = False,
        transform: TransformName = "paper",
        cohort_runs: list[tuple[int, int]] | None = None,
        horizon: Annotated[int, Field(ge=0, le=LONGEST_HORIZON)] = 20,
        holdout: Annotated[int, Field(ge=0)] = 0,
        age: str = "age",
        year: str | None = None,
        deaths: str | None = None,
        exposure: str | None = None,
        rate: str | None = None,
        probability: str | None = None,
        by: By | None = None,
        matrix: Literal["rate", "probability"] | None = None,
        priors: PriorsOption = None,
        terms: Sequence[Term] = (),
    ) -> None:
        measures = {"deaths": deaths, "exposure": exposure, "rate": rate, "probability": probability}
        extra = dict.fromkeys(name for term in terms for name in term.columns if name not in ("age", "year", "cohort"))
        reading = Reading(age, year, by, measures, matrix, ages, years, holdout, transform, list(extra))
        surface, self._held_out = prepare(self._table, reading)
        has_counts = surface.deaths is not None and surface.transform.of == "log rate"
        likelihood = likelihood or ("negative_binomial" if has_counts else "normal")
        self._structure = Structure(surface, rank, period_effect, cohort, estimator, likelihood, smooth, terms)
        self._cohorts, self._horizon = Cohorts(self._structure, cohort_runs), horizon
        self._own_priors = list(priors) if isinstance(priors, Mapping) else []
        self._warnings += wording.data_warnings(self._structure)

    def build(self) -> "pm.Model":
        """A fresh copy of the PyMC model. Its observed variable has one element for each cell with data."""
        from bayesmort.surface import bayes

        return bayes.build(self._structure, self.priors, self._anchor)

    def backtest(
        self, years: int = 10, *, method: str = "nuts", interval: float = 0.95, **settings: Any
    ) -> pd.DataFrame:
        """Fit without the last `years`, and compare the forecast with them. Other keywords go to `sample`.

        There is a row for each year and one for `all`. `bias` and `rmse` are of the log rate (or other transform),
        forecast less observed. `coverage` is the share of cells inside their predictive interval.
        method: "nuts", "laplace" or "classical".
        """
        if not years:
            raise InputError("A back-test needs at least one year to hold out.")
        model = self.replace(holdout=years)
        if method == "classical":
            return backtest.scores(model.classical(interval=interval))
        return backtest.scores(model.sample(method=method, interval=interval, **settings))

    def _estimate(self) -> Estimate:
        estimator = classical.poisson if self._structure.estimator == "poisson" else classical.least_squares
        return estimator(self._structure)

    @cached_property
    def _anchor(self) -> Anchor:
        return Anchor.of(self._structure)

    def _prior_slots(self) -> dict[str, PriorSlot]:
        return prior_slots(self._structure, self._own_priors)

    def _start(self) -> dict[str, Any]:
        return self._anchor.start(self._structure)

    def _reference_indices(self) -> np.ndarray | None:
        estimate = self._classical_or_reason
        return estimate.parameters.get("indices") if isinstance(estimate, Estimate) else self._anchor.terms.indices

    def _quantities(self) -> dict[str, Quantity]:
        slots = self._prior_slots()
        shown = ("cohort_sd", "cohort_correlation", "overdispersion", "drift", "period_sd")
        scalars = {name: slots[name].meaning for name in shown if name in slots}
        quantities = Quantities(self._structure, self._reference_indices, scalars)
        found = self._cohorts.offered() | quantities.offered() | Forecasts(self._structure, self._horizon).offered()
        if self._held_out:
            found |= backtest.Backtest(self._structure, self._held_out).offered()
        return quantities.with_extensions(found)

    def _plots(self) -> dict[str, Plot]:
        from bayesmort.surface import plots

        return plots.offered(self._structure, self._horizon, self._held_out)

    def _equations(self) -> list[str]:
        return wording.equations(self._structure)

    def _findings(self, result: "Result") -> list[str]:
        return wording.findings(self._structure, result)

    def _departure(self) -> str | None:
        return "pooling: the posterior shrinks noisy cohorts, and weights each cell by what it shows"

    def _posterior_warnings(self, fit: "Fit") -> list[str]:
        return wording.posterior_warnings(self._structure, fit)

    def _observations(self) -> Observations:
        return noise.observations(self._structure)
