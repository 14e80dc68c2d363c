"""Evaluate a graph at every draw. It runs once for a fit, so it is compiled only where NumPy would be slow."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pytensor
import pytensor.scalar as ps
import pytensor.tensor as pt
from pytensor.graph import rewrite_graph, vectorize_graph
from pytensor.graph.traversal import toposort
from pytensor.tensor.elemwise import Elemwise

from bayesmort.inference.compiled import INTERPRETED, CompiledGraph

_NUMBERS_AT_ONCE = 500_000


def at_each_point(
    inputs: Sequence[Any],
    shapes: Sequence[tuple[int, ...]],
    outputs: Sequence[Any],
    output_size: int,
    points: np.ndarray,
) -> np.ndarray:
    """The raveled outputs, side by side, for each row of raveled inputs."""
    flat = np.empty((len(points), output_size))
    if any(map(_is_slow_in_numpy, toposort(outputs))):
        graph = CompiledGraph(inputs, shapes, outputs, output_size)
        for row, point in enumerate(points):
            flat[row] = graph(point)
        return flat

    joined = pt.concatenate([output.ravel().astype("float64") for output in outputs])
    # One draw that overflows must not raise an error for all of them.
    joined = rewrite_graph(joined, include=["local_check_parameter_to_ninf_switch"], clone=True)
    batched = [pt.tensor(dtype=value.dtype, shape=(None, *value.type.shape)) for value in inputs]
    together = vectorize_graph(joined, dict(zip(inputs, batched, strict=True)))
    evaluate = pytensor.function(batched, together, mode=INTERPRETED, on_unused_input="ignore")
    ends, rows = np.cumsum([int(np.prod(shape)) for shape in shapes]), 1 + _NUMBERS_AT_ONCE // output_size
    for start in range(0, len(points), rows):
        parts = np.split(points[start : start + rows], ends[:-1], axis=1)
        flat[start : start + rows] = evaluate(
            *(x.reshape(len(x), *shape) for x, shape in zip(parts, shapes, strict=True))
        )
    return flat


def _is_slow_in_numpy(node: Any) -> bool:
    """Whether it would call Python for each element of an array, or run a graph of its own."""
    if not isinstance(node.op, Elemwise):
        return hasattr(getattr(node.op, "core_op", node.op), "fgraph")
    scalar = node.op.scalar_op
    is_quick = getattr(scalar, "nfunc_spec", None) or isinstance(scalar, ps.Cast | ps.Identity | ps.Second)
    return not is_quick and node.outputs[0].ndim > 0
