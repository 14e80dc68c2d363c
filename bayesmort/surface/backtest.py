"""Forecasts against years that were held out."""

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.core.quantity import Parameters, Quantity, labelled
from bayesmort.demography.counts import draw_counts
from bayesmort.surface import noise
from bayesmort.surface.data import Surface
from bayesmort.surface.expectancy import remaining_life
from bayesmort.surface.forecast import by_simulation, future_surface
from bayesmort.surface.structure import Structure

if TYPE_CHECKING:
    from bayesmort.core.result import Result


class Backtest:
    """Errors are forecast less observed. A forecast includes the noise of the data, so 0 should lie in its interval."""

    def __init__(self, structure: Structure, held_out: Surface) -> None:
        self._structure, self._held_out = structure, held_out
        self._known = ~np.isnan(held_out.values)

    def offered(self) -> dict[str, Quantity]:
        errors = {
            "backtest_error": (self._held_out.transform.of, self.cell_error),
            "backtest_life_expectancy_error": ("life expectancy", self.expectancy_error),
        }
        return {
            name: Quantity(f"Forecast less observed {what}", compute, classical=partial(by_simulation, compute))
            for name, (what, compute) in errors.items()
        }

    def _replicated(self, parameters: Parameters) -> tuple[np.ndarray, np.ndarray]:
        """The true rates forecast, and those that would be observed."""
        structure, held_out = self._structure, self._held_out
        values = future_surface(structure, parameters, len(held_out.grid.years))[0]
        rates = held_out.transform.rate(values)
        if "draw_seed" not in parameters:
            return rates, rates
        generators = [np.random.default_rng([seed, 1]) for seed in parameters["draw_seed"]]
        if structure.likelihood == "normal" or held_out.exposure is None:
            errors = np.stack([generator.standard_normal(held_out.grid.shape) for generator in generators])
            return rates, held_out.transform.rate(
                values + errors * noise.error_by_age(structure, parameters)[..., None]
            )
        exposure, alpha = np.where(held_out.seen, held_out.exposure, 1), noise.alpha(parameters)
        shapes = [None] * len(rates) if alpha is None else list(alpha)
        deaths = [
            draw_counts(g, rate * exposure, shape) for g, rate, shape in zip(generators, rates, shapes, strict=True)
        ]
        return rates, np.stack(deaths) / exposure

    def cell_error(self, parameters: Parameters) -> xr.DataArray:
        errors = replace(self._held_out, rate=self._replicated(parameters)[1]).values - self._held_out.values
        labels = self._held_out.grid.cells().loc[self._known.ravel(), ["age", "year"]]
        return labelled(errors[:, self._known], cell=labels)

    def expectancy_error(self, parameters: Parameters) -> xr.DataArray:
        held_out, (rates, replicated) = self._held_out, self._replicated(parameters)
        # A cell without data takes the forecast on both sides, and so adds no error.
        forecast, observed = (
            remaining_life(self._structure.surface, np.where(held_out.seen, values, rates).mT)
            for values in (replicated, held_out.rate)
        )
        has_data = held_out.seen.any(axis=0)
        return labelled((forecast - observed)[:, has_data], year=held_out.grid.years[has_data])


def scores(result: "Result") -> pd.DataFrame:
    """For each year held out and for all: the errors, and the share of intervals that hold what was observed."""

    def covered(errors: pd.DataFrame) -> pd.Series:
        return (errors["lower"] <= 0) & (errors["upper"] >= 0)

    cells, lives = result.estimates("backtest_error"), result.estimates("backtest_life_expectancy_error")
    cells = cells.assign(square=cells["estimate"] ** 2, covered=covered(cells))
    lives = lives.assign(covered=covered(lives))
    cells, lives = (pd.concat([rows, rows.assign(year="all")]).groupby("year", sort=False) for rows in (cells, lives))
    table = pd.DataFrame(
        {
            "cells": cells.size(),
            "bias": cells["estimate"].mean(),
            "rmse": np.sqrt(cells["square"].mean()),
            "coverage": cells["covered"].mean(),
            "life_expectancy_error": lives["estimate"].mean(),
            "life_expectancy_coverage": lives["covered"].mean(),
        },
        index=lives.size().index,
    )
    table.attrs["warnings"] = result.warnings
    return table
