"""Our likelihoods as PyMC distributions, with log-densities and random draws, for models of your own."""

from bayesmort.distributions.counts import RealNegativeBinomial, RealPoisson
from bayesmort.distributions.gompertz import TruncatedGompertz, WholeAgeGompertz

__all__ = ["RealNegativeBinomial", "RealPoisson", "TruncatedGompertz", "WholeAgeGompertz"]
