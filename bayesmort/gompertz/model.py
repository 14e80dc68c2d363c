"""The public class of the Gompertz family."""

from collections.abc import Mapping, Sequence
from functools import cached_property, partial
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
import pandas as pd
from pydantic import Field

from bayesmort.core.design import Reference, needed_columns
from bayesmort.core.errors import InputError
from bayesmort.core.formula import Formula, parse_formula
from bayesmort.core.model import Model, Plot
from bayesmort.core.observations import Observations
from bayesmort.core.predictor import Predictor
from bayesmort.core.priors import Prior, PriorSlot, PriorsOption
from bayesmort.core.quantity import Estimate, Quantity, labelled
from bayesmort.core.terms import Term
from bayesmort.demography.hazards import Baseline
from bayesmort.gompertz import classical, fitted, survey, wording
from bayesmort.gompertz.data import OLDEST, AgeRule, Columns, prepare
from bayesmort.gompertz.quantities import Quantities
from bayesmort.gompertz.structure import Structure
from bayesmort.gompertz.window_checks import mode_warnings, window_warnings
from bayesmort.gompertz.windows import window_grid

if TYPE_CHECKING:
    import pymc as pm

    from bayesmort.core.fit import Fit
    from bayesmort.core.result import Result


class GompertzModel(Model):
    """Mortality from death records alone, seen in a window of years or ages.

    The hazard at age x is exp(η) exp(log_hazard + b (x - 80)), with η from `formula` and log b from `slope`. A record's
    likelihood is its density divided by the probability of dying inside its window.

    formula: such as "death_age ~ educ_yrs + (1 | byear)". `(1 | rw(byear))` drifts from cohort to cohort.
    slope: terms for the log of the slope, such as "1 + (1 | byear)".
    birth_year: the column of birth years; fractions are read as exact dates.
    window: the first and last calendar year of deaths.
    ages: the first and last completed age; enough without a window.
    weights, counts: columns of survey weights, and of deaths in each row.
    age_rule: "interval" (the default for whole ages), "midpoint" (as in gompertztrunc) or "exact".
    baseline: "gompertz"; "makeham" adds a constant; "logistic" levels off at high ages.
    reference: the base level of factors, as {column: level}.
    expectancy_age: the age of life expectancies, unless another is asked for.
    priors: for log_hazard, slope, makeham, plateau, coef, slope_coef, sd and slope_sd. Print the model to see them.
    terms: `bm.Term`s of your own, added to η.

    >>> model = GompertzModel(deaths, formula="death_age ~ educ_yrs", birth_year="byear", window=(1988, 2005))
    >>> model.sample(seed=1).table("hazard_ratio")
    """

    family = "gompertz"
    title = "Mortality from deaths seen in a window"
    citation = (
        "Goldstein, J. R., Osborne, M., Atherwood, S. and Breen, C. F. (2023). Mortality modeling of partially "
        "observed cohorts using administrative death records. Population Research and Policy Review. "
        "doi:10.1007/s11113-023-09785-z"
    )

    def __init__(
        self,
        data: Any,
        *,
        formula: str,
        slope: str = "1",
        birth_year: str | None = None,
        window: tuple[int, int] | None = None,
        ages: tuple[int, int] | None = None,
        weights: str | None = None,
        counts: str | None = None,
        age_rule: AgeRule | None = None,
        baseline: Baseline = "gompertz",
        reference: Reference = None,
        expectancy_age: Annotated[float, Field(ge=0, le=OLDEST)] = 65,
        priors: PriorsOption = None,
        terms: Sequence[Term] = (),
    ) -> None:
        age, formulas = _parse(formula, slope)
        columns = Columns(age, birth_year, weights, counts)
        deaths = prepare(
            self._table, columns, formulas, terms, window=window, ages=ages, age_rule=age_rule, reference=reference
        )
        size = deaths.by_stratum(deaths.weight)
        level = Predictor(formulas[0], deaths.covariates, weights=size, terms=terms, sd_scale=0.3)
        log_slope = Predictor(
            formulas[1], deaths.covariates, weights=size, prefix="slope_", coef_scale=0.25, sd_scale=0.15
        )
        self._structure = Structure(deaths, level, log_slope, baseline)
        self._expectancy_age = expectancy_age
        self._warnings += window_warnings(deaths, self.rows)
        for design in (level.design, log_slope.design):
            design.require_full_rank()
            for name in np.array(design.names)[np.abs(design.centre) > 10 * design.spread]:
                self._warnings.append(
                    f"{name} is never near zero, where the slope, modal age and life expectancies are reported. "
                    "Centre it in the formula, as in center(x) or I(x - 1910)."
                )

    def build(self) -> "pm.Model":
        """A fresh copy of the PyMC model. Its observed variable has one element for each cell of identical records."""
        from bayesmort.gompertz import bayes

        estimate = self._classical_or_reason if self._structure.deaths.is_weighted else None
        adjustment = survey.adjustment(self._structure, estimate.details if isinstance(estimate, Estimate) else None)
        return bayes.build(self._structure, self.priors, adjustment)

    def windows(self, quantity: str = "hazard_ratio", *, shortest: int = 4, step: int | None = None) -> pd.DataFrame:
        """The classical estimate of a quantity for each narrower window (the paper's Figure 6).

        `first` and `last` are calendar years, or ages if the model has no `window`. Edges move by `step` years.
        Where a window has no estimate, `problem` says why.
        """
        return window_grid(self, quantity, shortest, step)

    def _estimate(self) -> Estimate:
        return classical.maximum_likelihood(self._structure)

    def _prior_slots(self) -> dict[str, PriorSlot]:
        structure = self._structure
        slots = {
            "log_hazard": PriorSlot(Prior("Normal", mu=-2.7, sigma=0.8), "log hazard at 80 for the average record"),
            "slope": PriorSlot(Prior("LogNormal", mu=-2.3, sigma=0.35), "yearly rise in the log hazard", "positive"),
        }
        if structure.extra == "makeham":
            slots["makeham"] = PriorSlot(Prior("LogNormal", mu=-6.2, sigma=1), "hazard at every age", "positive")
        if structure.extra == "plateau":
            slots["plateau"] = PriorSlot(Prior("LogNormal", mu=-0.2, sigma=0.5), "limit of the hazard", "positive")
        return slots | structure.level.prior_slots() | structure.slope.prior_slots()

    def _start(self) -> dict[str, Any]:
        # A user's flat prior has no middle, and the likelihood is flat far from the deaths.
        return classical.typical_start(self._structure)

    def _quantities(self) -> dict[str, Quantity]:
        return Quantities(self._structure, self._expectancy_age).offered()

    def _plots(self) -> dict[str, Plot]:
        from bayesmort.gompertz import fit_plots, plots

        found = {}
        if self._structure.level.names:
            caption = "Each term's effect. Least squares on age at death ignores the window, and so understates it."
            found["effects"] = Plot(plots.effects, caption)
        found["deaths"] = Plot(fit_plots.deaths, "Observed and fitted deaths by age. Each cohort adds its own window.")
        found["hazards"] = Plot(
            fit_plots.hazards,
            "Fitted hazards (solid), and those inferred from the deaths (dashed) given the model's estimate of how "
            "many were alive as the window opened. The two should stay close at every age.",
        )
        if self._structure.slope.varying:
            found["slopes"] = Plot(plots.slopes, "The slope of each group, with its interval.", needs_draws=True)
        found["curves"] = Plot(plots.curves, "Hazard and survival. Outside the windows they are extrapolated.")
        found["windows"] = Plot(plots.windows, "The classical estimate in narrower windows.", in_report=False)
        return found

    def _equations(self) -> list[str]:
        return wording.equations(self._structure)

    def _findings(self, result: "Result") -> list[str]:
        return wording.findings(self._structure, result, self._expectancy_age)

    def _departure(self) -> str | None:
        return "pooling: the classical fit has no group terms" if self._structure.has_group_effects else None

    def _posterior_warnings(self, fit: "Fit") -> list[str]:
        if fit.statistics:
            return []
        middle = {name: np.median(draws, axis=0)[None] for name, draws in fit._parameters.items()}
        return mode_warnings(self._structure.deaths, self._structure.law(middle).modal_age()[0])

    @cached_property
    def _age_grid(self) -> fitted.AgeGrid:
        return fitted.AgeGrid.of(self._structure.deaths)

    def _observations(self) -> Observations:
        structure, grid, deaths = self._structure, self._age_grid, self._structure.deaths
        cell, stratum = deaths.cell_of_row, deaths.stratum[deaths.cell_of_row]

        def plot(observed: Any, simulated: Any) -> Any:
            from bayesmort.gompertz.fit_plots import predictive

            return predictive(observed, simulated)

        return Observations(
            name="deaths",
            unit="one death record",
            observed=labelled(grid.observed.sum(axis=0)[None], age=grid.ages),
            simulate=lambda parameters, rng: labelled(grid.simulate(structure, parameters, rng), age=grid.ages),
            plot=plot,
            log_likelihood=partial(fitted.log_likelihood, structure),
            identity=(
                deaths.start[cell],
                deaths.stop[cell],
                deaths.lower[stratum],
                deaths.upper[stratum],
                deaths.row_weight,
            ),
            cell_of_row=cell,
            row_weights=deaths.row_weight,
        )

    @classmethod
    def _stream_request(cls, options: Mapping[str, Any]) -> dict[str, Any]:
        age, formulas = _parse(options["formula"], options.get("slope", "1"))
        columns = dict.fromkeys(filter(None, [age, options.get("birth_year"), *needed_columns(formulas)]))
        return {"columns": list(columns), "weights": options.get("weights"), "counts": options.get("counts")}


def _parse(formula: str, slope: str) -> tuple[str, list[Formula]]:
    level, log_slope = parse_formula(formula), parse_formula(slope)
    if not level.response:
        raise InputError(f"The formula '{formula}' needs the column of ages at death on its left: 'death_age ~ ...'.")
    if log_slope.response:
        raise InputError(f"slope is '{slope}'. Give terms only, as in '1 + (1 | byear)'.")
    if not (level.fixed.has_intercept and log_slope.fixed.has_intercept):
        raise InputError("The baseline hazard is the intercept, so it cannot be left out. Drop '0 +' or '- 1'.")
    if level.response in level.columns + log_slope.columns:
        raise InputError(f"{level.response} is the outcome, so it cannot also be a term. Use `slope` for age patterns.")
    return level.response, [level, log_slope]
