"""From life expectancies to weights and indices: one code for the classical figures and for draws."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bayesmort.core.quantity import Parameters, take
from bayesmort.inequality import weights
from bayesmort.inequality.indices import INDICES, REGIONAL_INDICES, Distribution
from bayesmort.inequality.problem import Problem
from bayesmort.inequality.variant import Variant

# Numbers in a block of problems, so that the solvers' temporaries stay in the processor's cache.
_BLOCK = 60_000
_MOST_REMEMBERED = 20_000_000
Measure = Callable[[Distribution, np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Measures:
    """Results are shaped (sample, stratum, age, ...). Parameters of None stand for the classical estimate."""

    variant: Variant
    floor: float
    pinned: int | str
    # Every index needs the same life tables and weights, which cost far more than looking them up.
    _memory: dict[Any, dict[Any, np.ndarray]] = field(default_factory=dict)

    @property
    def index_names(self) -> tuple[str, ...]:
        return INDICES + (REGIONAL_INDICES if self.variant.layout.columns.region else ())

    def expectancies(self, parameters: Parameters | None, ages: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The groups' and the overall ones."""
        if parameters is None:
            return self.variant.observed.years[None, :, ages], self.variant.observed.overall[None, :, ages]

        def joined(draws: Parameters) -> np.ndarray:
            years, overall = self.variant.expectancies(draws, ages)
            return np.concatenate([years, overall[..., None]], axis=-1)

        both = self._remembered(("years", *ages), joined, parameters)
        return both[..., :-1], both[..., -1]

    def indices(self, parameters: Parameters | None, ages: np.ndarray, weightings: Sequence[str]) -> np.ndarray:
        """The last axes are the weighting and `index_names`."""

        def compute(draws: Parameters | None) -> np.ndarray:
            return self.under(draws, ages, weightings, Distribution.indices)

        return self._remembered(("indices", *ages, *weightings), compute, parameters)

    def under(
        self, parameters: Parameters | None, ages: np.ndarray, weightings: Sequence[str], measure: Measure
    ) -> np.ndarray:
        """The last axes are the weighting and the columns of `measure(distribution, weights)`."""
        years, overall = self.expectancies(parameters, ages)
        groups = years.shape[-1]
        flat, share = years.reshape(-1, groups), self.variant.observed.share[:, ages].reshape(-1, groups)
        sampled = None if parameters is None else self.variant.sampled_weights(parameters, ages)
        given = {} if sampled is None else {"nonnegative_least_squares": sampled.reshape(-1, groups)}
        parts = []
        for rows in np.array_split(np.arange(len(flat)), min(flat.size // _BLOCK + 1, len(flat))):
            problem = Problem(
                flat[rows], share[rows % len(share)], overall.flat[rows][:, None], self.floor, self.pinned
            )
            distribution = Distribution(problem.expectancy, self.variant.layout.region_of_group)
            solved = (given[name][rows] if name in given else weights.solve(problem, name) for name in weightings)
            parts.append(np.stack([measure(distribution, values) for values in solved], axis=1))
        return np.concatenate(parts).reshape(*overall.shape, len(weightings), -1)

    def _remembered(self, what: Any, compute: Callable[[Any], np.ndarray], parameters: Parameters | None) -> np.ndarray:
        """Kept draw by draw, since each quantity is asked for in chunks of its own length."""
        if parameters is None:
            keys: list[Any] = [None]
        else:
            # The leading values of every variable tell one fit's draws from another's.
            marks = np.hstack([values.reshape(len(values), -1)[:, :4] for values in parameters.values()])
            keys = [row.tobytes() for row in marks]
        known = self._memory.get(what, {})
        found = {key: known[key] for key in keys if key in known}
        if new := [position for position, key in enumerate(keys) if key not in found]:
            values = compute(None if parameters is None else take(parameters, np.array(new)))
            found |= {keys[position]: row for position, row in zip(new, values, strict=True)}
            self._keep(what, found, values.size)
        return np.stack([found[key] for key in keys])

    def _keep(self, what: Any, rows: dict[Any, np.ndarray], size: int) -> None:
        held = {name: len(kept) * (50 + next(iter(kept.values())).size) for name, kept in self._memory.items()}
        if sum(held.values()) + size > _MOST_REMEMBERED:
            self._memory.clear()
        if size <= _MOST_REMEMBERED:
            self._memory.setdefault(what, {}).update(rows)
