import numpy as np
import pytest
import scipy.integrate
import scipy.optimize

from bayesmort.demography.hazards import Law

LAWS = [
    Law(baseline, np.array(level), np.array(slope), np.array(extra))
    for baseline, extra in [("gompertz", 0.0), ("makeham", 0.004), ("logistic", 0.6)]
    for level, slope in [(-2.7, 0.1), (-4.5, 0.16), (-2.0, 0.05)]
]


@pytest.mark.parametrize("law", LAWS)
def test_closed_forms_match_numerical_ones(law):
    assert law.cumulative(60, 97.5) == pytest.approx(scipy.integrate.quad(law.hazard, 60, 97.5)[0])
    for age in (0, 65, 110):
        years = scipy.integrate.quad(lambda x, age=age: np.exp(-law.cumulative(age, x)), age, age + 200, limit=200)[0]
        assert law.life_expectancy(age) == pytest.approx(years, rel=1e-6)
    peak = scipy.optimize.minimize_scalar(lambda x: law.cumulative(0, x) - np.log(law.hazard(x)), bounds=(45, 120))
    assert law.modal_age() == pytest.approx(peak.x, abs=1e-3)
