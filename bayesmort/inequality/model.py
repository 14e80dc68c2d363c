"""The public class of the inequality family."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated, Any, Literal, get_args

import numpy as np
from pydantic import Field

from bayesmort.core.errors import InputError, listing
from bayesmort.core.model import Model, Plot
from bayesmort.core.observations import Observations
from bayesmort.core.priors import PriorSlot, PriorsOption
from bayesmort.core.quantity import Estimate, Quantity
from bayesmort.core.table import find_label
from bayesmort.core.terms import Term
from bayesmort.inequality import classical, comparisons, wording
from bayesmort.inequality.data import read_counts, read_published, require_attainable
from bayesmort.inequality.free_weights import FreeWeights
from bayesmort.inequality.layout import OLDEST, Columns, Layout
from bayesmort.inequality.measured import Measured
from bayesmort.inequality.measures import Measures
from bayesmort.inequality.quantities import Quantities
from bayesmort.inequality.rates import PooledRates
from bayesmort.inequality.variant import Variant
from bayesmort.inequality.weights import FIXED, Weighting

if TYPE_CHECKING:
    import pymc as pm

    from bayesmort.core.fit import Fit
    from bayesmort.core.result import Result


class InequalityModel(Model):
    """Inequality in life expectancy between groups, under weights that reproduce the overall life expectancy.

    The weights w stay near the population shares, with Σ w = 1 and Σ w e = overall. Give either `deaths`, `exposure`
    and `age`, for a hierarchical model of mortality; or `life_expectancy`, `share` and `overall`, for a model of the
    weights themselves or, with `standard_error`, a measurement model.

    group: the column of the groups that are compared, such as countries.
    region: a column that puts each group in a region, for the Theil index within and between regions.
    by: columns, such as sex and year, whose every combination is a population of its own.
    age: the column of age groups, or of the ages at which the published life expectancies apply.
    deaths, exposure: columns of deaths and of person-years.
    life_expectancy, standard_error: columns in years.
    share: the column of population shares or head counts.
    overall: the life expectancy of the whole population; a column if there are several populations or ages.
    expectancy_age: the age of every table, unless another is asked for: a number, a list or "all". The youngest by
        default.
    weightings: those to report; by default all nine.
    floor: the least weight under nonnegative_least_squares and least_absolute.
    pinned: the group whose share the cubic keeps: "smallest", "largest" or its name.
    weight_sd: in the model of the weights, how far a weight may stray from its share.
    priors: print the model to see them.
    terms: `bm.Term`s of your own, added to the log death rate, or to the log of a measured life expectancy.

    >>> model = InequalityModel(areas, group="area", deaths="deaths", exposure="exposure", age="age")
    >>> model.sample(seed=1).table("gini")
    """

    family = "inequality"
    title = "Inequality in life expectancy between groups"
    citation = (
        "Szulc, A. Weighting sub-populations in longevity inequality research: a practical approach. Collegium of "
        "Economic Analysis Working Paper Series, SGH Warsaw School of Economics."
    )

    def __init__(
        self,
        data: Any,
        *,
        group: str,
        region: str | None = None,
        by: str | list[str] | None = None,
        age: str | None = None,
        deaths: str | None = None,
        exposure: str | None = None,
        life_expectancy: str | None = None,
        standard_error: str | None = None,
        share: str | None = None,
        overall: Annotated[float, Field(gt=0, le=OLDEST)] | str | None = None,
        expectancy_age: float | list[float] | Literal["all"] | None = None,
        weightings: Annotated[list[Weighting], Field(min_length=1)] | None = None,
        floor: Annotated[float, Field(ge=0, le=0.5)] = 0,
        pinned: str | int = "smallest",
        weight_sd: Annotated[float, Field(gt=0, le=1)] | None = None,
        priors: PriorsOption = None,
        terms: Sequence[Term] = (),
    ) -> None:
        columns = Columns(group, region, [by] if isinstance(by, str) else by or [], age)
        _require_one_kind(self._options, terms)
        self._variant: Variant
        self._classical_warnings = []
        if deaths and exposure:
            layout, counts, warnings = read_counts(self._table, columns, terms, deaths, exposure)
            observed, borrowed = classical.plug_in(layout.ages, counts)
            self._variant = PooledRates(layout, observed, counts)
            self._classical_warnings = wording.borrowing_warnings(borrowed)
        else:
            assert life_expectancy and share
            layout, observed, warnings = read_published(
                self._table, columns, terms, life_expectancy, share, standard_error, overall
            )
            self._variant = (
                Measured(layout, observed) if standard_error else FreeWeights(layout, observed, floor, weight_sd)
            )
        if floor * (most := (~np.isnan(observed.years)).sum(axis=2).max()) > 1:
            raise InputError(f"floor is {floor:g}, but {most:,} weights that large add up to more than one. Lower it.")
        if not deaths:
            require_attainable(layout, observed, floor)
        possible = get_args(Weighting) if deaths or overall else FIXED
        if beyond := [name for name in weightings or [] if name not in possible]:
            raise InputError(f"The weighting {beyond[0]} needs the overall life expectancy. Give the option overall.")
        layout.age_positions(expectancy_age)
        measures = Measures(self._variant, floor, _pinned_position(pinned, layout))
        self._reporting = Quantities(measures, list(dict.fromkeys(weightings or possible)), expectancy_age)
        self._warnings += warnings

    def build(self) -> "pm.Model":
        """A fresh copy of the PyMC model: of death rates, of measured life expectancies, or of the weights."""
        is_of_weights = isinstance(self._variant, FreeWeights) and self._options["overall"]
        if is_of_weights and "nonnegative_least_squares" not in self._reporting.weightings:
            raise InputError("The posterior of the weights is that of nonnegative_least_squares. Add it to weightings.")
        return self._variant.build(self.priors)

    def _estimate(self) -> Estimate:
        strata, ages, groups = self._variant.layout.shape
        return Estimate(
            {"life_expectancy": self._variant.observed.years},
            statistics={"strata": strata, "ages": ages, "groups": groups},
            warnings=self._classical_warnings + wording.weight_warnings(self._reporting),
        )

    def _prior_slots(self) -> dict[str, PriorSlot]:
        return self._variant.prior_slots()

    def _start(self) -> dict[str, Any]:
        return self._variant.start()

    def _quantities(self) -> dict[str, Quantity]:
        return self._reporting.offered() | comparisons.offered(self._reporting)

    def _plots(self) -> dict[str, Plot]:
        from bayesmort.inequality import plots

        found = {
            "ranking": Plot(plots.ranking, "Groups in order of life expectancy, with intervals where there are any."),
            "weightings": Plot(plots.weightings, "The indices under each weighting. Negative weights give no index."),
            "lorenz": Plot(
                plots.lorenz,
                "The Lorenz curve. Life expectancies differ so little that it hugs the diagonal, so its distance from "
                "the diagonal is enlarged on the right. The Gini index is twice the area there.",
            ),
        }
        if len(self._variant.layout.ages) > 1:
            found["ages"] = Plot(plots.ages, "Inequality in the years of life that remain at each age.")
        return found

    def _equations(self) -> list[str]:
        strata, ages, groups = self._variant.layout.shape
        sizes = {"groups": groups, "regions": len(self._variant.layout.regions), "ages": ages, "populations": strata}
        return [*self._variant.equations(), listing(f"{size:,} {name}" for name, size in sizes.items() if size > 1)]

    def _findings(self, result: "Result") -> list[str]:
        return wording.findings(self._reporting, result)

    def _departure(self) -> str:
        return self._variant.departure()

    def _posterior_warnings(self, fit: "Fit") -> list[str]:
        return wording.draw_warnings(fit)

    def _observations(self) -> Observations | None:
        return self._variant.observations()


def _require_one_kind(options: dict[str, Any], terms: Sequence[Term]) -> None:
    def given(*names: str) -> list[str]:
        return [name for name in names if options[name] not in (None, "")]

    counted, published = given("deaths", "exposure"), given("life_expectancy", "share", "overall", "standard_error")
    choice = "Give either deaths, exposure and age; or life_expectancy, share and overall."
    if counted and published:
        raise InputError(f"{counted[0]} and {published[0]} belong to different kinds of data. {choice}")
    needed = ["deaths", "exposure", "age"] if counted else ["life_expectancy", "share"]
    if missing := [name for name in needed if not given(name)]:
        raise InputError(f"InequalityModel needs the option {listing(missing)}. {choice}")
    is_exact = not counted and not given("standard_error")
    if given("weight_sd") and not is_exact:
        raise InputError("weight_sd applies only to published life expectancies without standard errors. Drop it.")
    if terms and is_exact:
        raise InputError("terms need a model of mortality. Give deaths and exposure, or standard_error.")


def _pinned_position(pinned: str | int, layout: Layout) -> int | str:
    if pinned in ("smallest", "largest"):
        return pinned
    groups = list(layout.groups)
    return groups.index(find_label(pinned, groups, 'a group, "smallest" or "largest", as pinned must be'))
