"""Where Newton's method starts, and how it follows a ridge that leads to infinity."""

from dataclasses import replace

import numpy as np

from bayesmort.surface.decomposition import decompose, interpolated
from bayesmort.surface.newton import Problem, Solution, minimise
from bayesmort.surface.predictor import Terms, filled

_TOLERANCE = 1e-9


def first_guess(problem: Problem, values: np.ndarray, used: np.ndarray) -> Terms:
    """The additive fit, and the leading terms of what it leaves. Thin cells, mostly noise, count for less."""
    grid, known = problem.grid, np.nan_to_num(values)
    level = filled(known.sum(axis=1, where=used) / np.maximum(used.sum(axis=1), 1), used.any(axis=1))
    flat = decompose(np.broadcast_to(level[:, None], grid.shape), grid, 0, True)
    additive = interpolated(minimise(Problem(grid, problem.loss, 0, True), flat, 1e-3).terms, used).rectangular
    information = problem.loss(additive)[2]
    trust = information / (information + 20)
    return decompose(additive + trust * (known - additive), grid, problem.rank, problem.period_effect)


def maximum(problem: Problem, start: Terms, used: np.ndarray) -> Solution:
    """The Poisson maximum.

    A multiplicative term can cancel a smooth trend in the cohort effects, the better the larger both are. The
    likelihood is smooth in the reciprocal of that trend, so where it rises all the way to an infinite trend, its top
    lies beyond: at a trend of the opposite sign. That is why Renshaw-Haberman fits are known to stall.
    """
    if problem.absorbed is None or not problem.rank:
        return minimise(problem, start, _TOLERANCE)
    near = minimise(problem, start, _TOLERANCE, most_steps=60)
    if near.converged:
        return near
    far = minimise(problem, _reflected(problem, near.terms, used), _TOLERANCE, most_steps=200)
    found = far
    if not (far.converged and far.loss <= near.loss):
        found = min(far, minimise(problem, near.terms, _TOLERANCE, most_steps=200), key=lambda end: end.loss)
    return replace(found, steps=near.steps + found.steps)


def _reflected(problem: Problem, terms: Terms, used: np.ndarray) -> Terms:
    """Nearly the same surface, with the smooth part of the cohort effects reversed."""
    grid = problem.grid
    position = np.linspace(-1, 1, len(grid.cohorts))
    degree = min(problem.rank + problem.period_effect, len(position) - 1)
    curve = np.polynomial.Legendre.fit(position, terms.cohort_term, degree, w=np.sqrt(grid.by_cohort(used)))(position)
    rectangular = interpolated(terms, used).rectangular + 2 * curve[grid.cohort_of]
    flipped = decompose(rectangular, grid, problem.rank, problem.period_effect)
    return replace(flipped, cohort_term=terms.cohort_term - 2 * curve)
