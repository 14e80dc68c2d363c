"""A surface and the model chosen for it: what the estimators, the quantities and the plots share."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
import pandas as pd

from bayesmort.core.errors import InputError
from bayesmort.core.groups import Grouping, UserEffect
from bayesmort.core.limits import SURFACE_TERMS
from bayesmort.core.quantity import Parameters
from bayesmort.core.terms import Term
from bayesmort.surface.data import Surface
from bayesmort.surface.decomposition import Decomposition, most_terms
from bayesmort.surface.grid import Grid
from bayesmort.surface.predictor import Terms

Cohort = Literal["iid", "ar1", "none"]
Estimator = Literal["least_squares", "poisson"]
Likelihood = Literal["negative_binomial", "poisson", "normal"]


@dataclass(frozen=True)
class Structure:
    surface: Surface
    rank: int
    period_effect: bool
    cohort: Cohort
    estimator: Estimator
    likelihood: Likelihood
    smooth: bool
    terms: Sequence[Term]

    def __post_init__(self) -> None:
        surface = self.surface
        for option, value in (("estimator", self.estimator), ("likelihood", self.likelihood)):
            if value in ("poisson", "negative_binomial") and surface.deaths is None:
                raise InputError(f'{option} = "{value}" needs deaths and exposure. Give them, or leave {option} out.')
            if value in ("poisson", "negative_binomial") and surface.transform.of != "log rate":
                raise InputError(f'{option} = "{value}" models the log of the rate. Leave out transform or {option}.')
        if self.rank >= (most := most_terms(self.measured, self.period_effect)):
            ages, years = (int(self.measured.any(axis=axis).sum()) for axis in (1, 0))
            fix = f"Use a rank of at most {most - 1}." if most > 0 else "Widen `ages` or `years`."
            raise InputError(f"rank is {self.rank}, too high for a table with {ages} ages and {years} years. {fix}")
        SURFACE_TERMS.check((self.rank + 2) * sum(self.grid.shape), "Lower the rank, or narrow `ages` or `years`.")

    @property
    def grid(self) -> Grid:
        return self.surface.grid

    @property
    def has_cohorts(self) -> bool:
        return self.cohort != "none"

    @cached_property
    def measured(self) -> np.ndarray:
        """The cells with a transformed value."""
        return ~np.isnan(self.surface.values)

    @property
    def used(self) -> np.ndarray:
        """The cells in the likelihood."""
        return self.measured if self.likelihood == "normal" else self.surface.seen

    @property
    def fullest_years(self) -> np.ndarray:
        """The positions of the years with data at nearly as many ages as any has. Data by cohort have few."""
        counts = self.used.sum(axis=0)
        return np.flatnonzero(counts >= 0.9 * counts.max())

    @cached_property
    def decomposition(self) -> Decomposition:
        return Decomposition.of(self.surface.values, self.grid, self.rank, self.period_effect)

    @cached_property
    def ladder(self) -> list[Decomposition]:
        """The decomposition at each rank from 0: one past the chosen rank, and at least as far as the paper goes."""
        top = min(max(self.rank + 1, 3), most_terms(self.measured, self.period_effect))
        values, grid = self.surface.values, self.grid
        return [
            self.decomposition if rank == self.rank else Decomposition.of(values, grid, rank, self.period_effect)
            for rank in range(top + 1)
        ]

    @cached_property
    def extensions(self) -> list[UserEffect]:
        cells = self._cells(self.grid)
        return [UserEffect(t, Grouping(cells.dropna(subset=t.columns), t.columns, t.name)) for t in self.terms]

    def levels_of(self, effect: UserEffect, grid: Grid) -> np.ndarray:
        """Each cell's level of a user's term, or -1 where it has none: in a future year, say."""
        known = pd.MultiIndex.from_frame(effect.grouping.levels)
        return known.get_indexer(pd.MultiIndex.from_frame(self._cells(grid)[effect.grouping.by])).reshape(grid.shape)

    def _cells(self, grid: Grid) -> pd.DataFrame:
        return grid.cells().join(self.surface.extra, on=["age", "year"])

    def added(self, parameters: Parameters, grid: Grid) -> np.ndarray | None:
        """The sum of users' terms in each cell. A classical estimate has none."""
        parts = [
            np.pad(parameters[effect.name], [(0, 0), (0, 1)])[:, self.levels_of(effect, grid)]
            for effect in self.extensions
            if effect.name in parameters
        ]
        return np.sum(parts, axis=0) if parts else None

    def fitted(self, parameters: Parameters) -> np.ndarray:
        """The transformed surface, shaped (sample, age, year)."""
        values, added = Terms.of(parameters, self.grid).surface(self.grid), self.added(parameters, self.grid)
        return values if added is None else values + added
