"""The public class of the census family."""

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
from pydantic import Field

from bayesmort.census import predictive, wording
from bayesmort.census.adjustments import Allowance, adjustments_for, columns_of
from bayesmort.census.data import Pair, prepare, sampling_warnings
from bayesmort.census.gap import Gap, GapOption
from bayesmort.census.gap_quantities import GapQuantities
from bayesmort.census.likelihood import log_ways, survivors_kernel
from bayesmort.census.quantities import Quantities
from bayesmort.census.regression import crude_log_hazard
from bayesmort.census.structure import Structure
from bayesmort.core.design import Reference, needed_columns, read_columns
from bayesmort.core.errors import InputError
from bayesmort.core.formula import Formula, parse_formula
from bayesmort.core.model import Model, Plot
from bayesmort.core.observations import Observations
from bayesmort.core.predictor import Predictor
from bayesmort.core.priors import Prior, PriorSlot, PriorsOption
from bayesmort.core.quantity import Estimate, Parameters, Quantity
from bayesmort.core.table import fold
from bayesmort.core.terms import Term

if TYPE_CHECKING:
    import pymc as pm

    from bayesmort.core.fit import Fit
    from bayesmort.core.result import Result

Columns = str | Annotated[list[str], Field(min_length=1)]


class CensusModel(Model):
    """Mortality of small groups from two census samples and the deaths between them.

    A cell has N0 = N1 + D people at the first census, N1 ≥ 0 at the second, and mortality D / N0. Each sample's count
    is binomial. With a formula, D ~ Binomial(N0, q) too, and log(-log(1 - q)) is the linear predictor.

    groups: the columns that name a cell; the data have one row for each.
    counts: the columns of people sampled in the first and the second census.
    deaths: the column of deaths between the censuses; or one for each year, as a list or as "deaths_*".
    inflation: how many people a sampled one stands for in each census, as two numbers or two columns.
    totals: the sizes of the two whole samples. Without them, each cell is taken as a tiny share of its sample.
    formula: such as "~ race + age + (1 | state)". Without one, the cells are independent.
    reference: the base level of factors, as {column: level}.
    completeness, undercount, migration: allow for unregistered deaths, people whom the censuses missed, and net
        migration. True gives all cells one value; the name of a column gives each of its levels its own.
    gap: regress the log ratio of two groups' mortality. Its keys are `between` (one of `groups`), `levels` (two of
        its levels), `formula`, `age` (a column that rises by one each year), `cluster` (columns) and `reference`.
    priors: for population; or, with a formula, log_population, log_hazard, coef and sd. Print the model to see them.
    terms: `bm.Term`s of your own, added to the linear predictor.

    >>> model = CensusModel(cells, groups=["state", "race", "cohort"], counts=("count0", "count1"), deaths="deaths",
    ...                     inflation=(20, 20), formula="~ race + age + (1 | state)")
    >>> model.sample(seed=1).table("mortality")
    """

    family = "census"
    title = "Mortality from two census samples and death counts"
    citation = (
        "Black, D. A., Hsu, Y.-C., Sanders, S. G. and Taylor, L. J. (2014). Combining forward and backward estimates "
        "of mortality. Working paper, 21 January 2014."
    )

    def __init__(
        self,
        data: Any,
        *,
        groups: Columns,
        counts: tuple[str, str],
        deaths: Columns,
        inflation: Pair,
        totals: Pair | None = None,
        formula: str | None = None,
        reference: Reference = None,
        completeness: Allowance = False,
        undercount: Allowance = False,
        migration: Allowance = False,
        gap: GapOption | None = None,
        priors: PriorsOption = None,
        terms: Sequence[Term] = (),
    ) -> None:
        table = self._table
        formulas = [_parse(formula or "1", deaths)] if formula is not None or terms else []
        allowances = {"completeness": completeness, "undercount": undercount, "migration": migration}
        also = needed_columns(formulas, terms) + [name for value in allowances.values() for name in columns_of(value)]
        also += gap.columns(table) if gap else []
        cells = prepare(table, columns_of(groups), counts, deaths, inflation, totals, also)
        covariates = read_columns(table, formulas, reference, terms)
        predictor = Predictor(formulas[0], covariates, terms=terms, sd_scale=0.3) if formulas else None
        if predictor:
            predictor.design.require_full_rank()
        self._structure = Structure(cells, predictor, adjustments_for(table, allowances))
        self._gap = Gap(table, cells, gap) if gap else None
        self._warnings += sampling_warnings(cells) + (self._gap.warnings if self._gap else [])

    def build(self) -> "pm.Model":
        """A fresh copy of the PyMC model. `survivors` holds each cell's population at the second census."""
        from bayesmort.census import bayes

        return bayes.build(self._structure, self.priors, self._reported.likeliest_survivors)

    @cached_property
    def _reported(self) -> Quantities:
        return Quantities(self._structure, self.priors[self._structure.size_prior].dist == "HalfFlat")

    def _estimate(self) -> Estimate:
        structure, reported = self._structure, self._reported
        cells, survivors = structure.cells, reported.likeliest_survivors
        statistics = {
            "log_likelihood": float(
                survivors_kernel(cells, survivors).sum() + log_ways(cells.counts, cells.totals).sum()
            ),
            "deviance": float((reported.flags.gap**2).sum()),
            "flagged_cells": {name: int(raised.sum()) for name, raised in reported.flags.raised.items()},
        }
        warnings = reported.flags.warnings(cells, bool(structure.adjustments))
        if structure.adjustments:
            warnings.append("The classical estimates take the sources as they are; only the posterior adjusts them.")
        if structure.predictor and structure.predictor.names and not reported.regression:
            warnings.append(
                "The formula's terms have no classical estimate: some level has no deaths, or nobody in the second "
                "sample. Their posterior leans on the priors."
            )
        return Estimate({"survivors": structure.stored(survivors)}, statistics=statistics, warnings=warnings)

    def _prior_slots(self) -> dict[str, PriorSlot]:
        predictor = self._structure.predictor
        slots = {"population": PriorSlot(Prior("HalfFlat"), "each cell's first population", "positive")}
        if predictor:
            slots = {
                # Flat in people, each cell would pull q down, and many small cells would bias every coefficient.
                "log_population": PriorSlot(Prior("Flat"), "log of each cell's first population"),
                "log_hazard": PriorSlot(Prior("Normal", mu=-2, sigma=1.5), "log of the average cell's summed hazard"),
            } | predictor.prior_slots()
        for adjustment in self._structure.adjustments.values():
            slots |= adjustment.prior_slots()
        return slots

    def _start(self) -> dict[str, Any]:
        predictor, fit = self._structure.predictor, self._reported.regression
        if predictor and fit:
            return {"log_hazard": fit.log_hazard} | predictor.start(fit.coef, self.priors)
        return {"log_hazard": crude_log_hazard(self._structure.cells)}

    def _quantities(self) -> dict[str, Quantity]:
        of_gap = GapQuantities(self._gap, self._reported).offered() if self._gap else {}
        return self._reported.of_model() | of_gap | self._reported.of_cells()

    def _plots(self) -> dict[str, Plot]:
        from bayesmort.census import plots

        return plots.offered(self._structure, self._gap)

    def _equations(self) -> list[str]:
        return wording.equations(self._structure, self._gap)

    def _findings(self, result: "Result") -> list[str]:
        return wording.findings(self._structure, self._reported.flags, self._gap, result)

    def _departure(self) -> str | None:
        pooling = self._structure.predictor and "pooling: classical cells stand alone, with no group terms"
        adjusting = self._structure.adjustments and "the classical estimate has no adjustments"
        return "; ".join(reason for reason in (pooling, adjusting) if isinstance(reason, str)) or None

    def _posterior_warnings(self, fit: "Fit") -> list[str]:
        return predictive.misfit_warnings(self._structure, fit._parameters)

    def _observations(self) -> Observations:
        return predictive.observations(self._structure)

    def _prior_parameters(self, draws: int, generator: np.random.Generator) -> Parameters:
        return predictive.prior_parameters(self._structure, self.priors, self.build(), draws, generator)


def _parse(text: str, deaths: str | list[str]) -> Formula:
    formula = parse_formula(text)
    if formula.response and fold(formula.response) not in ("deaths", "mortality", fold(deaths)):
        raise InputError(f"The formula '{text}' explains mortality, not {formula.response}. Start it with ~.")
    if not formula.fixed.has_intercept:
        raise InputError("The baseline hazard is the intercept, so it cannot be left out. Drop '0 +' or '- 1'.")
    return formula
