"""Whether the data tell a slow curve in the cohort effects from a multiplicative term.

(year - age)² is year² + age² - 2 age year. The first two are additive, and a multiplicative term with a steady trend
can take the third.
"""

import numpy as np

CLASSICAL_WARNING = (
    "A multiplicative term can imitate a slow curve in fixed cohort effects, so the classical standard errors of "
    "cohort_effect can be far too small. Use its posterior, or diagonal_effect."
)


def slow_curve_warnings(cohorts: np.ndarray, draws: np.ndarray) -> list[str]:
    """Warn if the data leave the parabola over half as uncertain as a single cohort's effect is before them."""
    if len(cohorts) < 4:
        return []
    parabola = np.linalg.qr(np.vander(cohorts - cohorts.mean(), 3, increasing=True))[0][:, 2]
    # Second differences measure the scatter without the curve, and have six times its variance.
    if np.var(draws @ parabola) <= 0.5**2 * np.var(np.diff(draws, 2)) / 6:
        return []
    return [
        "A multiplicative term can imitate a slow curve in cohort_effect, and these data hardly tell them apart. The "
        "intervals of cohort_effect may be too narrow, so compare distant cohorts with care. Rates and "
        "diagonal_effect do not depend on that split."
    ]
