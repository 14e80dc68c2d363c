"""The negative Hessian of a density, by differences of its exact gradient, as a dense head and a block-diagonal tail.

Large models are mostly units (counties, cells) that meet only through a few shared parameters. All units can then be
nudged at once, and neither the time nor the memory grows with the square of their number.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.linalg

from bayesmort.inference.density import Density

# Below this many parameters a dense matrix is cheap, and it whitens best.
DENSE_SIZE = 400
# Above this many, a dense matrix costs more in each leapfrog step than it saves.
LARGEST_HEAD = 4_000


@dataclass(frozen=True)
class Layout:
    """Positions of the shared parameters, and of each unit's own (one row a unit). Random effects come first."""

    head: np.ndarray
    tail: np.ndarray

    @property
    def order(self) -> np.ndarray:
        return np.concatenate([self.head, self.tail.ravel()])


def find_layout(density: Density) -> Layout:
    """Make a tail of the largest dimension whose units prove not to interact."""
    free = np.setdiff1d(np.arange(density.size), density.held)
    rank = np.where(density.scale_of >= 0, density.scale_of, density.size)
    tail = np.empty((0, 0), dtype=int)
    if free.size > DENSE_SIZE:
        by_dimension: dict[tuple[str, int], list[np.ndarray]] = {}
        for name, positions in density.positions.items():
            if positions.ndim and positions.size and np.isin(positions, free).all():
                dims = density.model.named_vars_to_dims.get(name) or [name]
                by_dimension.setdefault((dims[0], len(positions)), []).append(positions.reshape(len(positions), -1))
        candidates = sorted((np.hstack(parts) for parts in by_dimension.values()), key=np.size, reverse=True)
        worthwhile = (units for units in candidates if len(units) > 1 and 2 * units.size > free.size)
        tail = next((units for units in worthwhile if _are_separate(density, units)), tail)
    if tail.size:
        tail = tail[:, np.argsort(rank[tail[0]], kind="stable")]
    head = np.setdiff1d(free, tail)
    return Layout(head[np.argsort(rank[head], kind="stable")], tail)


def _are_separate(density: Density, units: np.ndarray) -> bool:
    generator = np.random.default_rng(0)
    moved = generator.permutation(len(units)) < len(units) // 2
    point = density.start.copy()
    point[units[moved]] += generator.uniform(1e-4, 1e-3, units[moved].shape)
    change = np.abs(density(point)[1] - density(density.start)[1])
    return bool(change[units[~moved]].max() <= 1e-7 * change[units[moved]].max())


@dataclass(frozen=True)
class Curvature:
    """The matrix [[head, coupling'], [coupling, blocks]], with `coupling` shaped (unit, own, shared)."""

    layout: Layout
    head: np.ndarray
    coupling: np.ndarray
    blocks: np.ndarray

    @classmethod
    def at(cls, density: Density, layout: Layout, point: np.ndarray, steps: np.ndarray) -> "Curvature":
        """By forward differences; `steps` should be about a millionth of each conditional standard deviation."""
        gradient = density(point)[1]

        def response(positions: np.ndarray) -> np.ndarray:
            moved = point.copy()
            moved[positions] += steps[positions]
            return np.nan_to_num(gradient - density(moved)[1], posinf=0, neginf=0)

        head = np.empty((layout.head.size, layout.head.size))
        coupling = np.empty((*layout.tail.shape, layout.head.size))
        blocks = np.empty((*layout.tail.shape, layout.tail.shape[1]))
        for column, position in enumerate(layout.head):
            change = response(position) / steps[position]
            head[column], coupling[..., column] = change[layout.head], change[layout.tail]
        for column, positions in enumerate(layout.tail.T):
            blocks[..., column] = response(positions)[layout.tail] / steps[positions, None]
        return cls(layout, (head + head.T) / 2, coupling, (blocks + blocks.mT) / 2)

    @property
    def diagonal(self) -> np.ndarray:
        """In the layout's order."""
        return np.concatenate([np.diag(self.head), np.diagonal(self.blocks, axis1=1, axis2=2).ravel()])

    def positive(self, least: float = 0.0) -> tuple["Curvature", float]:
        """This matrix with its diagonal inflated by the smallest fraction, from `least` up, that makes it definite."""
        size = np.maximum(np.abs(self.diagonal), 1e-8)
        head_ridge = np.diag(size[: len(self.head)])
        block_ridge = size[len(self.head) :].reshape(*self.layout.tail.shape, 1) * np.eye(self.blocks.shape[1])
        damping = least
        while True:
            head, blocks = self.head + damping * head_ridge, self.blocks + damping * block_ridge
            candidate = Curvature(self.layout, head, self.coupling, blocks)
            try:
                _ = candidate.block_factor, candidate.head_factor
                return candidate, damping
            except np.linalg.LinAlgError:
                damping = max(5 * damping, 1e-7)

    @cached_property
    def block_factor(self) -> np.ndarray:
        """Lower Cholesky factors of each unit's covariance given the head."""
        return np.linalg.cholesky(np.linalg.inv(self.blocks))

    @cached_property
    def regression(self) -> np.ndarray:
        """How the mean of each unit moves with the head."""
        return -self.block_factor @ (self.block_factor.mT @ self.coupling)

    @cached_property
    def head_factor(self) -> np.ndarray:
        """The lower Cholesky factor of the head's marginal covariance."""
        precision = self.head + np.tensordot(self.coupling, self.regression, axes=([0, 1], [0, 1]))
        # Factoring the precision back to front gives the covariance's factor without forming an inverse first.
        reverse = np.linalg.cholesky(precision[::-1, ::-1])
        return scipy.linalg.solve_triangular(reverse, np.eye(len(reverse)), lower=True).T[::-1, ::-1].copy()

    def solve(self, gradient: np.ndarray) -> np.ndarray:
        """The Newton step for a full gradient; held positions do not move."""
        layout, own = self.layout, gradient[self.layout.tail]
        pull = gradient[layout.head] + np.tensordot(own, self.regression, axes=2)
        step = np.zeros_like(gradient)
        step[layout.head] = self.head_factor @ (self.head_factor.T @ pull)
        alone = (self.block_factor @ (self.block_factor.mT @ own[..., None]))[..., 0]
        step[layout.tail] = alone + self.regression @ step[layout.head]
        return step
