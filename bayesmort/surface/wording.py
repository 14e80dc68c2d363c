"""The model and its findings in words."""

from typing import TYPE_CHECKING

import numpy as np

from bayesmort.core.errors import listing
from bayesmort.core.result import Result, in_words
from bayesmort.surface import backtest
from bayesmort.surface.expectancy import meaning
from bayesmort.surface.slow_curve import slow_curve_warnings
from bayesmort.surface.structure import Structure

if TYPE_CHECKING:
    from bayesmort.core.fit import Fit

# Below this, a year's total varies by over 2% by chance, which is more than mortality usually moves.
_FEW_DEATHS = 2_500


def equations(structure: Structure) -> list[str]:
    grid, scale = structure.grid, structure.surface.transform.of
    terms = ["a[age]", *["b[year]"] * structure.period_effect]
    terms += [f"loading{term}[age] index{term}[year]" for term in range(1, structure.rank + 1)]
    likelihood = {
        "negative_binomial": "deaths ~ NegativeBinomial(μ = exposure × exp(f), variance μ + (overdispersion × μ)²)",
        "poisson": "deaths ~ Poisson(exposure × exp(f))",
        "normal": f"{scale} ~ Normal(f, error_sd[age])",
    }[structure.likelihood]
    cohort = {
        "iid": ["γ ~ Normal(0, cohort_sd), less what the additive terms can absorb"],
        "ar1": ["γ[c] ~ Normal(cohort_correlation × γ[c − 1], cohort_sd), less what the additive terms can absorb"],
        "none": [],
    }[structure.cohort]
    estimator = {"least_squares": f"least squares on the {scale}", "poisson": "Poisson maximum likelihood"}
    return [
        f"f = {' + '.join(terms + ['γ[year − age]'] * structure.has_cohorts)}",
        likelihood,
        *cohort,
        *["Period terms follow random walks"] * bool(structure.period_effect or structure.rank),
        *["Age terms follow random walks over age"] * structure.smooth,
        f"Classical estimate: {estimator[structure.estimator]}",
        f"{grid.shape[0]} ages ({grid.ages[0]:g} to {grid.ages[-1]:g}) by {grid.shape[1]} years "
        f"({grid.years[0]} to {grid.years[-1]})",
    ]


def findings(structure: Structure, result: Result) -> list[str]:
    options, lives = result.model.options, result.estimates("life_expectancy")
    ends = structure.fullest_years[[0, -1]]
    first, last = (f"{in_words(result, lives.iloc[row])} in {lives['year'].iloc[row]}" for row in ends)
    found = [f"Expected {meaning(structure.grid)} went from {first} to {last}."]
    if options["horizon"]:
        ahead = result.estimates("forecast_life_expectancy")
        found.append(f"If past trends hold, they reach {in_words(result, ahead.iloc[-1])} in {ahead['year'].iloc[-1]}.")
    if structure.has_cohorts:
        found += _peculiar_runs(result)
    if "suggested_rank" in result.quantities:
        by_variance, by_balance = result.table("suggested_rank")["classical"]
        found.append(
            f"The additive terms explain {result.table('residual_variance_explained')['classical'].iloc[0]:.2%} of the "
            f"variance. The paper's criteria suggest a rank of {by_variance:g} (variance explained) and {by_balance:g} "
            f"(balanced residuals); this model has {structure.rank}."
        )
    if options["holdout"]:
        overall = backtest.scores(result).loc["all"]
        found.append(
            f"In the {options['holdout']} years held out, the forecast {structure.surface.transform.of} has a root "
            f"mean square error of {overall['rmse']:.3f}, and {100 * result.interval:g}% intervals hold "
            f"{overall['coverage']:.0%} of the cells. Life expectancy is off by "
            f"{overall['life_expectancy_error']:+.2f} years on average."
        )
    return found


def _peculiar_runs(result: Result) -> list[str]:
    runs = result.estimates("run_effect").query("effect == 'diagonal'")
    runs[["estimate", "lower", "upper"]] = np.expm1(runs[["estimate", "lower", "upper"]])
    found = []
    for side, clear in (("above", runs[runs["lower"] > 0]), ("below", runs[runs["upper"] < 0])):
        if len(clear):
            most = clear.loc[clear["estimate"].abs().idxmax()]
            found.append(
                f"Those born in {listing(clear['cohorts'])} have mortality {side} what age and year predict; most of "
                f"all {most['cohorts']}, at {in_words(result, most, '+.1%')}."
            )
    return found or ["No run of cohorts clearly departs from what age and year predict."]


def data_warnings(structure: Structure) -> list[str]:
    surface, found = structure.surface, []
    if lost := int((surface.seen & ~structure.measured).sum()):
        found.append(
            f"{lost:,} cells have no {surface.transform.of} (no deaths in any year at that age, or a probability of "
            "1), so least squares and the normal likelihood leave them out."
        )
    if structure.likelihood == "normal" and (zeros := int((surface.rate[structure.measured] == 0).sum())):
        advice = "Prefer a count likelihood" if surface.deaths is not None else "Give exposures too, or group the ages"
        found.append(f"{zeros:,} cells have no deaths, and the normal likelihood puts a small rate in each. {advice}.")
    return found


def posterior_warnings(structure: Structure, fit: "Fit") -> list[str]:
    deaths, found = structure.surface.deaths, []
    if not fit.diagnostics.converged and structure.rank and fit.diagnostics.method == "nuts":
        advice = "Try a lower rank" + ", or smooth = true" * (not structure.smooth)
        found.append(f"Chains mix badly when the data hardly identify a multiplicative term. {advice}.")
    if deaths is not None and fit.model.options["horizon"]:
        each_period = np.nansum(deaths) / structure.surface.seen.any(axis=0).sum()
        if each_period < _FEW_DEATHS:
            found.append(
                f"With about {each_period:,.0f} deaths in each period, chance hides the changes in mortality. The "
                "spread of forecasts then rests partly on the priors, and their intervals tend to be too wide."
            )
    if structure.rank and structure.has_cohorts:
        seen = structure.grid.by_cohort(structure.used) > 0
        draws = fit.draws("cohort_effect").to_numpy()[..., seen].reshape(-1, seen.sum())
        found += slow_curve_warnings(structure.grid.cohorts[seen], draws)
    return found
