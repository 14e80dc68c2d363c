"""The public class of the tables family."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from bayesmort.core.design import Reference, needed_columns
from bayesmort.core.errors import InputError, suggestion
from bayesmort.core.formula import parse_formula
from bayesmort.core.model import Model, Plot
from bayesmort.core.observations import Observations
from bayesmort.core.priors import PriorSlot, PriorsOption
from bayesmort.core.quantity import Estimate, Quantity
from bayesmort.core.terms import Term
from bayesmort.tables import checks, classical, comparison, search, wording
from bayesmort.tables.counts import read_counts, usual_column
from bayesmort.tables.data import read_tables
from bayesmort.tables.design import CellDesign
from bayesmort.tables.estimability import assess
from bayesmort.tables.likelihood import Likelihood
from bayesmort.tables.make_up import compose, stated_shares
from bayesmort.tables.margins import Structure
from bayesmort.tables.options import Contrast, Factors, MakeUp, Per
from bayesmort.tables.priors import Assumptions
from bayesmort.tables.quantities import Quantities, ratio_name
from bayesmort.tables.template import name_key

if TYPE_CHECKING:
    import pymc as pm

    from bayesmort.core.fit import Fit
    from bayesmort.core.result import Result


class TablesModel(Model):
    """Mortality from several tables that were published at different levels of detail.

    Every combination of the factors is a cell, whose log odds of death η follow the formula (its log death rate, if all
    rows have person-years). A row sums cells: an empty or missing entry over every level, `a|b` over those two, and a
    wide age band over the narrower ones. The data are one long table, or a list or dict of tables.

    formula: such as "~ sex + smoking + poly(age, 3) + (1 | study)".
    deaths: its column; by default `deaths` or `dead`.
    survivors, total, exposure: the denominator's column: survivors, the number at risk, or person-years.
    factors: each factor's levels in order, or a list of the factors. By default they are inferred.
    contrasts: named scores for the formula, as {name: {"factor": ..., "values": [...]}} or with a "degree".
    age, study: those factors' columns, if they are not named so.
    per: whether deaths with survivors give a probability per "year" or per age "band".
    make_up: a margin's shares: "implied" (the paper's), "equal" or "estimated"; or by factor, one of these or shares.
    overdispersion: whether the posterior lets rows scatter more than chance explains.
    shrinkage: whether the posterior learns how large interactions and polynomials past the quadratic tend to be.
    reference: the base level of factors, as {factor: level}.
    priors: for level, coef, sd, scatter and shrinkage_sd. Print the model to see them.
    terms: `bm.Term`s of your own, added to η.

    >>> model = TablesModel([national, cohort], formula="~ sex + smoking + poly(age, 2)", overdispersion=True)
    >>> model.sample(seed=1).table("life_expectancy", sex="female")
    """

    family = "tables"
    title = "Life tables combined across levels of detail"
    citation = (
        "Fellingham, G. W. and Tolley, H. D. (1999). Combining life table data. North American Actuarial Journal, 3(3)."
    )

    def __init__(
        self,
        data: Any,
        *,
        formula: str,
        deaths: str | None = None,
        survivors: str | None = None,
        total: str | None = None,
        exposure: str | None = None,
        factors: Factors = None,
        contrasts: dict[str, Contrast] | None = None,
        age: str | None = None,
        study: str | None = None,
        per: Per = "year",
        make_up: MakeUp = "implied",
        overdispersion: bool = False,
        shrinkage: bool = False,
        reference: Reference = None,
        priors: PriorsOption = None,
        terms: Sequence[Term] = (),
    ) -> None:
        table, parsed, self._contrasts = self._table, parse_formula(formula), contrasts or {}
        if deaths and parsed.response and name_key(deaths) != name_key(parsed.response):
            raise InputError(f"The formula starts with {parsed.response}, but deaths is '{deaths}'. Give only one.")
        deaths = deaths or parsed.response or usual_column(table, "deaths") or "deaths"
        counts = read_counts(table, deaths, survivors, total, exposure, self._warnings)
        needed = [name for name in needed_columns([parsed], terms) if name not in self._contrasts]
        known = [*map(str, table.frame.columns), *self._contrasts, *(factors or ())]
        for name in needed:
            if name_key(name) not in {*map(name_key, known), "study"}:
                raise InputError(f"'{name}' is not a column, a factor or a contrast. {suggestion(name, known)}")
        needed += [contrast.factor for contrast in self._contrasts.values()]
        tables = read_tables(table, counts, factors, needed, age, study, per, self._warnings)
        design = CellDesign(parsed, tables.template, self._contrasts, reference, terms)
        self._stated = stated_shares(table, tables, make_up)
        self._composition = compose(table, tables, design, self._stated)
        self._structure = Structure(tables, design, self._composition.margins)
        self._assumptions = Assumptions(self._structure, overdispersion, shrinkage)
        self._estimability = assess(Likelihood.of(self._structure), design)
        self._warnings += wording.estimability_warnings(self._estimability)
        if note := wording.between_studies(self._structure, self._estimability):
            table.note(note)

    def build(self) -> "pm.Model":
        """A fresh copy of the PyMC model. Its observed variable, `deaths`, has one element for each published row."""
        from bayesmort.tables import bayes

        return bayes.build(self._assumptions, self.priors)

    def estimability(self) -> pd.DataFrame:
        """Whether the margins identify each term, and with what it is confounded. Nothing is fitted.

        `error_inflation` is its standard error over the one that the same deaths would give cell by cell.
        """
        return self._estimability.to_frame()

    def likelihood_ratio(self, other: "TablesModel") -> comparison.LikelihoodRatio:
        """The test of this model's classical fit against another's. Either may be the larger; they must be nested."""
        if not isinstance(other, TablesModel):
            raise InputError("likelihood_ratio takes another TablesModel, such as model.replace(formula=...).")
        if self._observations().fingerprint != other._observations().fingerprint:
            raise InputError("The two models have different rows. Make one from the other with replace(formula=...).")
        if self._options["make_up"] != other._options["make_up"]:
            raise InputError("The two models differ in make_up, so they are not nested. Use bm.compare on fits.")
        smaller, larger = sorted([self, other], key=lambda model: len(model._structure.design.names))
        comparison.require_nested(smaller._structure, larger._structure)
        return comparison.between(smaller._classical, larger._classical)

    def term_tests(self) -> pd.DataFrame:
        """The likelihood-ratio test of dropping each fixed term that no interaction needs, with all its columns."""
        return search.term_tests(self._structure, self._classical)

    def stepwise(self, scope: str | None = None, *, significance: float = 0.05, scaled: bool = False) -> search.Search:
        """The paper's search, from this formula: add estimable terms that are significant, and drop those that are not.

        scope: a formula of the terms to try. By default, every contrast or factor and their products in pairs.
        scaled: whether to use F tests, which allow for overdispersion. The paper does not.
        """
        if not 0 < significance < 1:
            raise InputError(f"significance is {significance}; it must lie between 0 and 1.")
        tables, start = self._structure.tables, self._structure.design.formula
        wider = parse_formula(scope or search.default_scope(tables.template, self._contrasts, start))

        def make(text: str) -> Structure:
            design = CellDesign(parse_formula(text), tables.template, self._contrasts, None)
            return Structure(tables, design, compose(self._table, tables, design, self._stated).margins)

        return search.stepwise(make, start, wider, significance, scaled)

    def _estimate(self) -> Estimate:
        allows_more = self._assumptions.overdispersion or bool(self._structure.design.groups.effects)
        return classical.estimate(self._structure, self._estimability, allows_more)

    def _prior_slots(self) -> dict[str, PriorSlot]:
        return self._assumptions.slots()

    def _start(self) -> dict[str, Any]:
        return self._assumptions.start(self.priors)

    def _quantities(self) -> dict[str, Quantity]:
        return Quantities(self._assumptions, self._composition, self._estimability).offered()

    def _plots(self) -> dict[str, Plot]:
        from bayesmort.tables import plots

        caption = "The published rows (points; a triangle has no deaths) and the model's fit to them, by study."
        found = {"fitted": Plot(plots.fitted, caption)}
        if ratio_name(self._structure) in self._offered:
            found["effects"] = Plot(plots.effects, "Each level against its factor's base level, with its interval.")
        if self._structure.tables.age is not None:
            caption = "One margin of each study (points), and the cells that it sums; of many, the lowest and highest."
            found["cells"] = Plot(plots.cells, caption)
        caption = "Observed less fitted deaths, in standard deviations. About one in twenty should pass the lines."
        return found | {"residuals": Plot(plots.residuals, caption)}

    def _equations(self) -> list[str]:
        return wording.equations(self._assumptions, self._stated)

    def _findings(self, result: "Result") -> list[str]:
        return wording.findings(self._structure, self._estimability, result)

    def _departure(self) -> str | None:
        added = {
            "group terms": bool(self._structure.design.groups.effects),
            "overdispersion": self._assumptions.overdispersion,
            "shrinkage": self._assumptions.is_shrunk.any(),
        }
        names = [name for name, is_added in added.items() if is_added]
        return f"the classical fit has no {' or '.join(names)}" if names else None

    def _posterior_warnings(self, fit: "Fit") -> list[str]:
        # Without group terms, the classical fit has given the same warning.
        if self._assumptions.overdispersion or (fit.statistics and not self._structure.design.groups.effects):
            return []
        return checks.scatter_warnings(self._structure, fit._parameters)

    def _observations(self) -> Observations:
        return checks.observations(self._structure)
