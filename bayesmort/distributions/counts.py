"""Count distributions that take real counts. Published deaths are often fractional, and PyMC's would round them."""

from typing import Any

import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters

from bayesmort.distributions.symbolic import filled, random_variable

# NumPy's Poisson generator refuses a larger mean, which only a very wide prior can reach.
_LARGEST_MEAN = 1e18


def _draw_poisson(log_mu: Any, *, size: Any, rng: Any) -> Any:
    return pt.random.poisson(pt.minimum(pt.exp(log_mu), _LARGEST_MEAN), size=size, rng=rng, return_next_rng=True)


def _draw_negative_binomial(log_mu: Any, alpha: Any, *, size: Any, rng: Any) -> Any:
    rng, frailty = pt.random.gamma(alpha, scale=1 / alpha, size=size, rng=rng, return_next_rng=True)
    return _draw_poisson(log_mu + pt.log(frailty), size=size, rng=rng)


class RealPoisson(pm.Continuous):
    """Poisson counts with mean exp(`log_mu`). Observed values may be fractional."""

    rv_type = random_variable("RealPoisson", 1, _draw_poisson)
    rv_op = rv_type.rv_op

    @classmethod
    def dist(cls, log_mu: Any, **keywords: Any) -> Any:
        """The distribution outside a model."""
        return super().dist([log_mu], **keywords)

    def support_point(rv: Any, size: Any, log_mu: Any) -> Any:
        return filled(size, pt.exp(log_mu))

    def logp(value: Any, log_mu: Any) -> Any:
        return value * log_mu - pt.exp(log_mu) - _log_factorial(value)


class RealNegativeBinomial(pm.Continuous):
    """Counts with mean mu = exp(`log_mu`) and variance mu + mu² / `alpha`. Observed values may be fractional."""

    rv_type = random_variable("RealNegativeBinomial", 2, _draw_negative_binomial)
    rv_op = rv_type.rv_op

    @classmethod
    def dist(cls, log_mu: Any, alpha: Any, **keywords: Any) -> Any:
        """The distribution outside a model."""
        return super().dist([log_mu, alpha], **keywords)

    def support_point(rv: Any, size: Any, log_mu: Any, alpha: Any) -> Any:
        return filled(size, pt.exp(log_mu))

    def logp(value: Any, log_mu: Any, alpha: Any) -> Any:
        poisson_like = value * log_mu - (alpha + value) * pt.log1p(pt.exp(log_mu) / alpha) - _log_factorial(value)
        return check_parameters(poisson_like + log_rising_ratio(alpha, value), alpha > 0, msg="alpha > 0")


def _log_factorial(value: Any) -> Any:
    return pt.switch(value >= 0, pt.gammaln(value + 1), float("inf"))


def log_rising_ratio(alpha: Any, count: Any) -> Any:
    """log Γ(alpha + count) - log Γ(alpha) - count log(alpha), to about 1e-10.

    Stirling's series, six steps up where it is accurate. A difference of gammaln loses every digit as alpha grows,
    which is just where data without overdispersion send it, and its gradient is several times slower.
    """

    def remainder(x: Any) -> Any:
        inverse_square = 1 / (x * x)
        return (1 / 12 - (1 / 360 - (1 / 1260 - inverse_square / 1680) * inverse_square) * inverse_square) / x

    def six_steps(x: Any) -> Any:
        ends = x * (x + 5)
        return ends * (ends + 4) * (ends + 6)

    up = alpha + 6
    stirling = (up + count - 0.5) * pt.log1p(count / up) + count * (pt.log1p(6 / alpha) - 1)
    return stirling + remainder(up + count) - remainder(up) - pt.log(six_steps(alpha + count) / six_steps(alpha))
