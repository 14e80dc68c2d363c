"""From parameters to what users report: the terms under the paper's constraints, rates and life expectancy."""

from collections.abc import Callable
from functools import partial

import numpy as np
import xarray as xr

from bayesmort.core.errors import InputError
from bayesmort.core.groups import UserEffect
from bayesmort.core.quantity import Estimate, Parameters, Quantity, labelled
from bayesmort.surface import decomposition, noise
from bayesmort.surface.expectancy import age_position, meaning, remaining_life
from bayesmort.surface.predictor import Terms
from bayesmort.surface.structure import Structure

_VARIANCE_COLUMNS = {
    "residual_variance_explained": "Share of the variance left by earlier terms that each term explains",
    "total_variance_explained": "Share of the whole variance that each term explains",
    "cumulative_variance_explained": "Share of the whole variance explained up to each term",
}


class Quantities:
    """Every draw's indices take the signs of `reference()`. `scalars` describes the variables reported as they are."""

    def __init__(
        self, structure: Structure, reference: Callable[[], np.ndarray | None], scalars: dict[str, str]
    ) -> None:
        self._structure, self._grid, self._reference, self._scalars = structure, structure.grid, reference, scalars
        self._terms = np.arange(1, structure.rank + 1)

    def offered(self) -> dict[str, Quantity]:
        structure = self._structure
        found = {
            name: Quantity(text, None, column == 0, partial(self.variance, column), posterior=False)
            for column, (name, text) in enumerate(_VARIANCE_COLUMNS.items())
        }
        found["suggested_rank"] = Quantity("The rank by each of the paper's criteria", None, True, self.ranks, False)
        for name, text in self._scalars.items():
            found[name] = Quantity(text[0].upper() + text[1:], partial(_scalar, name), True, classical=False)
        if structure.likelihood == "normal":
            found["error_sd"] = Quantity("Noise in the transformed rate", self.error_sd, classical=False)
        found["age_effect"] = Quantity("The mean transformed rate at each age", self.age_effect)
        if structure.period_effect:
            found["period_effect"] = Quantity("What each year adds at every age", self.period_effect)
        if structure.rank:
            found["age_loading"] = Quantity("The age factor of each multiplicative term", self.age_loading)
            found["period_index"] = Quantity("The year factor of each multiplicative term", self.period_index)
            found["multiplicative"] = Quantity("The sum of the multiplicative terms", self.product, written=False)
        found["rate"] = Quantity("Fitted death rate", self.rate, scale="log")
        found["life_expectancy"] = Quantity(f"Period {meaning(self._grid)}", self.life_expectancy)
        return found

    def with_extensions(self, found: dict[str, Quantity]) -> dict[str, Quantity]:
        for effect in self._structure.extensions:
            if effect.name in found:
                raise InputError(f"The model already has a quantity {effect.name}. Give the term another name.")
            found[effect.name] = Quantity(f"The added term {effect.name}", partial(_added, effect), classical=False)
        return found

    def variance(self, column: int, estimate: Estimate) -> tuple[xr.DataArray, None]:
        shares = decomposition.variance_table(self._structure.ladder)[:, column]
        names = ["additive", *(f"multiplicative_{rank}" for rank in range(1, len(shares)))]
        shown = slice(self._structure.rank + 2)
        return labelled(shares[None, shown], term=names[shown]), None

    def ranks(self, estimate: Estimate) -> tuple[xr.DataArray, None]:
        # The rank that fits every cell exactly would pass any criterion.
        ladder = self._structure.ladder[
            : decomposition.most_terms(self._structure.measured, self._structure.period_effect)
        ]
        chosen = [decomposition.rank_by_variance(ladder), decomposition.rank_by_balance(ladder)]
        return labelled(np.array([chosen]), criterion=["variance_explained", "balanced_residuals"]), None

    def _constrained(self, parameters: Parameters) -> Terms:
        return Terms.of(parameters, self._grid).constrained(self._structure.period_effect, self._reference())

    def error_sd(self, parameters: Parameters) -> xr.DataArray:
        return labelled(noise.error_by_age(self._structure, parameters), age=self._grid.ages)

    def age_effect(self, parameters: Parameters) -> xr.DataArray:
        return labelled(self._constrained(parameters).age_term, age=self._grid.ages)

    def period_effect(self, parameters: Parameters) -> xr.DataArray:
        return labelled(self._constrained(parameters).period_term, year=self._grid.years)

    def age_loading(self, parameters: Parameters) -> xr.DataArray:
        return labelled(self._constrained(parameters).loadings.mT, term=self._terms, age=self._grid.ages)

    def period_index(self, parameters: Parameters) -> xr.DataArray:
        return labelled(self._constrained(parameters).indices.mT, term=self._terms, year=self._grid.years)

    def product(self, parameters: Parameters) -> xr.DataArray:
        return labelled(self._constrained(parameters).multiplicative, age=self._grid.ages, year=self._grid.years)

    def rate(self, parameters: Parameters) -> xr.DataArray:
        rates = self._structure.surface.transform.rate(self._structure.fitted(parameters))
        return labelled(rates, age=self._grid.ages, year=self._grid.years)

    def life_expectancy(self, parameters: Parameters, age: float | None = None) -> xr.DataArray:
        rates, first = self.rate(parameters).to_numpy(), age_position(self._grid, age)
        return labelled(remaining_life(self._structure.surface, rates.mT, first), year=self._grid.years)


def _scalar(name: str, parameters: Parameters) -> xr.DataArray:
    return labelled(parameters[name])


def _added(effect: UserEffect, parameters: Parameters) -> xr.DataArray:
    return labelled(parameters[effect.name], level=effect.grouping.levels)
