"""The part of a PyMC distribution that is the same for all of ours."""

from collections.abc import Callable
from typing import Any

import pytensor.tensor as pt
from pymc.distributions.distribution import SymbolicRandomVariable
from pymc.distributions.shape_utils import implicit_size_from_params, rv_size_is_none
from pymc.pytensorf import normalize_rng_param
from pytensor.tensor.random.utils import normalize_size_param


def random_variable(label: str, arity: int, draw: Callable[..., tuple[Any, Any]]) -> Any:
    """The operation for a scalar distribution. `draw(*parameters, size=, rng=)` returns the next rng and the values."""

    class Variable(SymbolicRandomVariable):
        name = label
        extended_signature = f"[rng],[size]{',()' * arity}->[rng],()"
        _print_name = (label, f"\\operatorname{{{label}}}")

        @classmethod
        def rv_op(cls, *parameters: Any, size: Any = None, rng: Any = None) -> Any:
            tensors = [pt.as_tensor(parameter) for parameter in parameters]
            rng, size = normalize_rng_param(rng), normalize_size_param(size)
            if rv_size_is_none(size):
                size = implicit_size_from_params(*tensors, ndims_params=[0] * arity)
            next_rng, values = draw(*tensors, size=size, rng=rng)
            operation = cls(inputs=[rng, size, *tensors], outputs=[next_rng, values.astype("float64")])
            return operation(rng, size, *tensors)

    return Variable


def filled(size: Any, value: Any) -> Any:
    return value if rv_size_is_none(size) else pt.full(size, value)
