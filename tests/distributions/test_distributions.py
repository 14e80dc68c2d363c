import numpy as np
import pymc as pm
import pytest
import scipy.special
import scipy.stats

from bayesmort.distributions import RealNegativeBinomial, RealPoisson, TruncatedGompertz, WholeAgeGompertz

WINDOW = {"log_level": -10.5, "slope": 0.1, "lower": 75.0, "upper": 92.0}
LAW = scipy.stats.gompertz(np.exp(-10.5) / 0.1, scale=10)
SEEN = LAW.cdf(92) - LAW.cdf(75)


def log_density(distribution, values):
    return pm.logp(distribution, np.asarray(values, dtype=float)).eval(mode="FAST_COMPILE")


def draws(distribution):
    return pm.draw(distribution, random_seed=1, mode="FAST_COMPILE")


def test_exact_ages_follow_scipys_gompertz_inside_the_window():
    ages = np.array([75, 80.25, 92])
    assert log_density(TruncatedGompertz.dist(**WINDOW), ages) == pytest.approx(np.log(LAW.pdf(ages) / SEEN))
    assert log_density(TruncatedGompertz.dist(-10.5, 0.1), ages) == pytest.approx(LAW.logpdf(ages))
    assert np.isneginf(log_density(TruncatedGompertz.dist(**WINDOW), [74.9, 92.1])).all()
    sample = draws(TruncatedGompertz.dist(**WINDOW, size=20_000))
    assert scipy.stats.kstest(sample, lambda age: (LAW.cdf(age) - LAW.cdf(75)) / SEEN).pvalue > 0.001


def test_whole_ages_have_the_probability_of_their_year():
    ages, shares = np.arange(75, 92), np.diff(LAW.cdf(np.arange(75, 93))) / SEEN
    assert np.exp(log_density(WholeAgeGompertz.dist(**WINDOW), ages)) == pytest.approx(shares)
    with np.errstate(all="ignore"):
        assert np.isneginf(log_density(WholeAgeGompertz.dist(**WINDOW), [74, 92, 80.5])).all()
    sample = draws(WholeAgeGompertz.dist(**WINDOW, size=20_000))
    assert scipy.stats.chisquare((sample == ages[:, None]).sum(axis=1), 20_000 * shares).pvalue > 0.001


def test_fractional_counts_stay_fractional():
    with pm.Model() as model:
        RealPoisson("deaths", np.log(3.0), observed=[0, 2.5])
    expected = -3 + (2.5 * np.log(3) - 3 - scipy.special.gammaln(3.5))
    assert model.logp().eval(mode="FAST_COMPILE") == pytest.approx(expected)


@pytest.mark.parametrize("alpha", [0.01, 1.0, 50.0, 1e4])
def test_the_negative_binomial_is_scipys(alpha):
    counts = [0, 1, 17, 4000]
    expected = scipy.stats.nbinom(alpha, alpha / (alpha + 20)).logpmf(counts)
    assert log_density(RealNegativeBinomial.dist(np.log(20), alpha), counts) == pytest.approx(expected, abs=1e-8)


def test_the_negative_binomial_becomes_poisson_without_losing_digits():
    expected = scipy.stats.poisson(20).logpmf([0, 17, 60])
    assert log_density(RealNegativeBinomial.dist(np.log(20), 1e15), [0, 17, 60]) == pytest.approx(expected, abs=1e-8)


def test_count_draws_have_the_stated_moments():
    sample = draws(RealNegativeBinomial.dist(np.log(20), 4, size=40_000))
    assert (sample.mean(), sample.var()) == pytest.approx((20, 120), rel=0.04)
    assert draws(RealPoisson.dist(np.log(20), size=40_000)).var() == pytest.approx(20, rel=0.04)
