"""Age at death under a Gompertz hazard, seen only inside a window of ages."""

from typing import Any

import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters

from bayesmort.distributions.symbolic import filled, random_variable

# With a hazard that rises at all, nobody outlives this many years. It keeps infinities out of the gradient.
_LONGEST_WINDOW = 400.0


def _cumulative(log_level: Any, slope: Any, start: Any, stop: Any) -> Any:
    return pt.exp(log_level + slope * start) * pt.expm1(slope * pt.minimum(stop - start, _LONGEST_WINDOW)) / slope


def _log_dying(cumulative: Any) -> Any:
    return pt.log(-pt.expm1(-cumulative))


def _quantile(level: Any, log_level: Any, slope: Any, lower: Any, upper: Any) -> Any:
    cumulative = -pt.log1p(level * pt.expm1(-_cumulative(log_level, slope, lower, upper)))
    return lower + pt.log1p(slope * cumulative * pt.exp(-log_level - slope * lower)) / slope


def _draw_exact(*parameters: Any, size: Any, rng: Any) -> Any:
    rng, level = pt.random.uniform(size=size, rng=rng, return_next_rng=True)
    return rng, _quantile(level, *parameters)


def _draw_whole(*parameters: Any, size: Any, rng: Any) -> Any:
    rng, age = _draw_exact(*parameters, size=size, rng=rng)
    return rng, pt.floor(age)


def _inside(log_density: Any, is_inside: Any, slope: Any, lower: Any, upper: Any) -> Any:
    inside = pt.switch(is_inside, log_density, -float("inf"))
    return check_parameters(inside, slope > 0, lower < upper, msg="slope > 0, lower < upper")


class TruncatedGompertz(pm.Continuous):
    """Exact age at death with hazard exp(`log_level` + `slope` age), given death between `lower` and `upper`.

    >>> TruncatedGompertz("age", log_level=-10, slope=0.1, lower=75, upper=92, observed=ages)

    It samples best with ages centred: write log_level = log_hazard_at_80 - 80 * slope.
    """

    rv_type = random_variable("TruncatedGompertz", 4, _draw_exact)
    rv_op = rv_type.rv_op

    @classmethod
    def dist(cls, log_level: Any, slope: Any, lower: Any = 0.0, upper: Any = float("inf"), **keywords: Any) -> Any:
        """The distribution outside a model."""
        return super().dist([log_level, slope, lower, upper], **keywords)

    def support_point(rv: Any, size: Any, *parameters: Any) -> Any:
        return filled(size, _quantile(0.5, *parameters))

    def logp(value: Any, log_level: Any, slope: Any, lower: Any, upper: Any) -> Any:
        density = log_level + slope * value - _cumulative(log_level, slope, lower, value)
        window = _log_dying(_cumulative(log_level, slope, lower, upper))
        return _inside(density - window, (value >= lower) & (value <= upper), slope, lower, upper)


class WholeAgeGompertz(pm.Continuous):
    """Completed age at death: a `TruncatedGompertz` rounded down, for observed values.

    `lower` and `upper` are exact ages, so completed ages 80 to 89 have lower=80 and upper=90.
    """

    rv_type = random_variable("WholeAgeGompertz", 4, _draw_whole)
    rv_op = rv_type.rv_op

    @classmethod
    def dist(cls, log_level: Any, slope: Any, lower: Any = 0.0, upper: Any = float("inf"), **keywords: Any) -> Any:
        """The distribution outside a model."""
        return super().dist([log_level, slope, lower, upper], **keywords)

    def support_point(rv: Any, size: Any, *parameters: Any) -> Any:
        return filled(size, pt.floor(_quantile(0.5, *parameters)))

    def logp(value: Any, log_level: Any, slope: Any, lower: Any, upper: Any) -> Any:
        start, stop = pt.maximum(value, lower), pt.minimum(value + 1, upper)
        mass = _log_dying(_cumulative(log_level, slope, start, stop)) - _cumulative(log_level, slope, lower, start)
        window = _log_dying(_cumulative(log_level, slope, lower, upper))
        return _inside(mass - window, (start < stop) & pt.eq(value % 1, 0), slope, lower, upper)
