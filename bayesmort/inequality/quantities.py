"""What users are told. Each quantity takes `age`, and those that depend on weights take `weighting`."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import scipy.stats
import xarray as xr

from bayesmort.core.errors import InputError
from bayesmort.core.limits import Limit
from bayesmort.core.quantity import Parameters, Quantity, labelled, take
from bayesmort.core.table import find_label
from bayesmort.inequality import weights
from bayesmort.inequality.indices import Distribution
from bayesmort.inequality.layout import Layout
from bayesmort.inequality.measures import Measures

TABLE_ROWS = Limit("rows in one table", 50_000_000, "it is held in memory with its labels")
INDEX_MEANINGS = {
    "gini": "Gini index of life expectancy between groups",
    "theil": "Theil index of life expectancy between groups",
    "range": "Highest less lowest life expectancy, in years",
    "theil_within": "Theil index within regions",
    "theil_between": "Theil index between regions",
    "theil_within_share": "Share of the Theil index that lies within regions",
}
Draws = Parameters | None


@dataclass(frozen=True)
class Quantities:
    """`default_age` is the option expectancy_age."""

    measures: Measures
    weightings: list[str]
    default_age: Any

    @property
    def layout(self) -> Layout:
        return self.measures.variant.layout

    def offered(self) -> dict[str, Quantity]:
        found = {
            name: _both(meaning, partial(self.index, name), partial(self._index_error, name), name in ("gini", "theil"))
            for name, meaning in INDEX_MEANINGS.items()
            if name in self.measures.index_names
        }
        found["life_expectancy"] = _both("Life expectancy, in years", self.life_expectancy, self._years_error, True)
        if not np.isnan(self.measures.variant.observed.overall).all():
            found["overall"] = _both("Life expectancy of the whole population, in years", self.overall)
        found["gap"] = _both("Life expectancy less the population-weighted mean, or another group's", self.gap)
        found["rank"] = _both("Rank by life expectancy; 1 is the highest", self.rank)
        found["weight"] = _both("Weight of each group", self.weight)
        found["withheld"] = _both(
            "1 where weights are negative or do not exist, so that indices are withheld", self.flag
        )
        found["lorenz"] = _both("Share of years lived by the shortest-lived fraction", self.lorenz, written=False)
        few = 1 < len(self.layout.strata) <= 20
        found["index_difference"] = _both("An index in one population less that in another", self.less, written=few)
        found["more_unequal"] = Quantity(
            "The mean is the probability that one population is more unequal than another",
            self.more_unequal,
            classical=False,
            written=few,
        )
        for term in self.layout.terms:
            if term.effect.name in found:
                raise InputError(f"{term.effect.name} is already a quantity. Give the term another name.")
            found[term.effect.name] = Quantity(
                f"The added term {term.effect.name}", partial(_added_term, term.effect), classical=False
            )
        return found

    def ages(self, age: Any) -> np.ndarray:
        return self.layout.age_positions(self.default_age if age is None else age)

    def chosen(self, weighting: Any) -> list[str]:
        if weighting is None:
            return self.weightings
        return [find_label(name, self.weightings, "a weighting of this model") for name in np.ravel(weighting)]

    def _labelled(self, values: np.ndarray, age: Any, strata: pd.DataFrame | None = None, **axes: Any) -> xr.DataArray:
        """Strata have an axis only if there are any, and ages only if several were asked for."""
        asked, strata = self.default_age if age is None else age, self.layout.strata if strata is None else strata
        leading: dict[str, Any] = {"stratum": strata} if len(strata.columns) else {}
        if isinstance(asked, str) or np.ndim(asked):
            leading["age"] = self.layout.ages[self.ages(age)]
        if "group" in axes:
            axes["group"] = pd.DataFrame({self.layout.columns.group: axes["group"]})
        axes = leading | axes
        return labelled(values.reshape(len(values), *map(len, axes.values())), **axes)

    def life_expectancy(self, draws: Draws, age: Any = None) -> xr.DataArray:
        return self._labelled(self.measures.expectancies(draws, self.ages(age))[0], age, group=self.layout.groups)

    def _years_error(self, age: Any = None) -> np.ndarray | None:
        error = self.measures.variant.observed.error
        return None if error is None else error[:, self.ages(age)]

    def overall(self, draws: Draws, age: Any = None) -> xr.DataArray:
        return self._labelled(self.measures.expectancies(draws, self.ages(age))[1], age)

    def gap(self, draws: Draws, than: Any = None, age: Any = None) -> xr.DataArray:
        ages, groups = self.ages(age), list(self.layout.groups)
        years = self.measures.expectancies(draws, ages)[0]
        if than is None:
            base = np.nansum(years * self.measures.variant.observed.share[:, ages], axis=-1)
        else:
            base = years[..., groups.index(find_label(than, groups, "a group"))]
        return self._labelled(years - base[..., None], age, group=groups)

    def rank(self, draws: Draws, age: Any = None) -> xr.DataArray:
        years = self.measures.expectancies(draws, self.ages(age))[0]
        ranks = scipy.stats.rankdata(-np.nan_to_num(years), method="min", axis=-1)
        return self._labelled(np.where(np.isnan(years), np.nan, ranks), age, group=self.layout.groups)

    def weight(self, draws: Draws, age: Any = None, weighting: Any = None) -> xr.DataArray:
        def of_those_present(distribution: Distribution, values: np.ndarray) -> np.ndarray:
            return np.where(np.isnan(distribution.expectancy), np.nan, values)

        ages, names, (strata, _, groups) = self.ages(age), self.chosen(weighting), self.layout.shape
        TABLE_ROWS.check(strata * len(ages) * groups * len(names), "Ask for fewer ages or weightings.")
        values = self.measures.under(draws, ages, names, of_those_present).mT
        return self._labelled(values, age, group=self.layout.groups, weighting=names)

    def flag(self, draws: Draws, age: Any = None, weighting: Any = None) -> xr.DataArray:
        index = self.index("gini", draws, age, weighting)
        return index.isnull().astype(float)

    def index(self, name: str, draws: Draws, age: Any = None, weighting: Any = None) -> xr.DataArray:
        return self._labelled(self._index(name, draws, age, weighting), age, weighting=self.chosen(weighting))

    def _index(self, name: str, draws: Draws, age: Any, weighting: Any) -> np.ndarray:
        names = self.measures.index_names
        position = names.index(find_label(name, names, "an index of this model"))
        return self.measures.indices(draws, self.ages(age), self.chosen(weighting))[..., position]

    def _index_error(self, name: str, age: Any = None, weighting: Any = None) -> np.ndarray | None:
        errors, names = self._years_error(age), self.chosen(weighting)
        if errors is None or name not in ("gini", "theil"):
            return None
        ages, groups = self.ages(age), errors.shape[-1]
        distribution = Distribution(self.measures.expectancies(None, ages)[0].reshape(-1, groups))
        found = np.full((errors.size // groups, len(names)), np.nan)
        for column in np.flatnonzero(np.isin(names, weights.FIXED)):
            fixed = self.measures.under(None, ages, [names[column]], lambda _, values: values).reshape(-1, groups)
            found[:, column] = distribution.standard_errors(fixed, errors.reshape(-1, groups))[:, int(name == "theil")]
        return found

    def lorenz(self, draws: Draws, age: Any = None, weighting: Any = None) -> xr.DataArray:
        fractions, names = np.linspace(0, 1, 101), self.chosen(weighting)
        curves = self.measures.under(draws, self.ages(age), names, partial(Distribution.lorenz, fractions=fractions))
        return self._labelled(curves, age, weighting=names, fraction=fractions)

    def less(
        self, draws: Draws, index: str = "gini", than: Any = None, age: Any = None, weighting: Any = None
    ) -> xr.DataArray:
        """Every ordered pair of strata; or each of these strata against each of those of the result `than`."""
        own, strata, names = self._index(index, draws, age, weighting), self.layout.strata, self.chosen(weighting)
        if than is None:
            if len(strata) < 2:
                raise InputError("There is one population here. Name a column in by, or pass another fit as than.")
            other, others = own, strata
            first, second = np.nonzero(~np.eye(len(strata), dtype=bool))
        else:
            other, others = self._other(than, index, draws, age, names)
            first, second = np.divmod(np.arange(len(strata) * len(others)), len(others))
        TABLE_ROWS.check(len(first) * own[0, 0].size, "Compare fewer populations, ages or weightings.")
        sides = strata.iloc[first], others.iloc[second].add_prefix("than_")
        pairs = pd.concat([side.reset_index(drop=True) for side in sides], axis=1)
        return self._labelled(own[:, first] - other[:, second], age, pairs, weighting=names)

    def _other(
        self, than: Any, index: str, draws: Draws, age: Any, names: list[str]
    ) -> tuple[np.ndarray, pd.DataFrame]:
        theirs = getattr(getattr(than, "model", None), "_reporting", None)
        if not isinstance(theirs, Quantities) or (draws is not None and not hasattr(than, "idata")):
            raise InputError("than must be another result of an InequalityModel, and a sampled one for a posterior.")
        ages = self.layout.ages[self.ages(age)] if self.layout.columns.age and theirs.layout.columns.age else None
        if draws is None:
            return theirs._index(index, None, ages, names), theirs.layout.strata
        # Fits with one seed have correlated draws, so each draw meets one of the other fit's at random.
        partners = draws["draw_seed"] % len(than._parameters["draw_seed"])
        return theirs._index(index, take(than._parameters, partners), ages, names), theirs.layout.strata

    def more_unequal(
        self, draws: Draws, index: str = "gini", than: Any = None, age: Any = None, weighting: Any = None
    ) -> xr.DataArray:
        difference = self.less(draws, index, than, age, weighting)
        return (difference > 0).where(difference.notnull())


def _both(
    description: str,
    compute: Callable[..., xr.DataArray],
    error: Callable[..., np.ndarray | None] | None = None,
    headline: bool = False,
    written: bool = True,
) -> Quantity:
    """A quantity whose classical value is `compute` without draws."""

    def classical(_: Any, **arguments: Any) -> tuple[xr.DataArray, xr.DataArray | None]:
        value, errors = compute(None, **arguments), error(**arguments) if error else None
        return value, None if errors is None else value.copy(data=errors.reshape(value.shape))

    return Quantity(description, compute, headline, classical, written=written)


def _added_term(effect: Any, parameters: Parameters) -> xr.DataArray:
    return labelled(parameters[effect.name], level=effect.grouping.levels)
