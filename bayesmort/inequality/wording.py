"""Findings and doubts in words."""

from typing import Any

import numpy as np
import pandas as pd

from bayesmort.core.errors import listing
from bayesmort.core.result import Result, in_words
from bayesmort.inequality.free_weights import FreeWeights
from bayesmort.inequality.problem import total
from bayesmort.inequality.quantities import Quantities

_MOST_STRATA = 4


def weight_warnings(reporting: Quantities) -> list[str]:
    """Flag the classical weightings whose indices are withheld."""

    def faults(_: Any, weights: np.ndarray) -> np.ndarray:
        return np.hstack([total(weights < 0) > 0, np.isnan(total(weights))])

    ages, names = reporting.ages(None), np.array(reporting.weightings)
    found = reporting.measures.under(None, ages, reporting.weightings, faults)[0]
    found = found[reporting.measures.variant.observed.share[:, ages].any(axis=2)]
    warnings = []
    for counts, fault in zip(found.sum(axis=0).T, ["Some weights are negative", "No weights exist"], strict=True):
        if counts.any():
            each = [f"{name} ({count:,} of {len(found):,})" for name, count in zip(names, counts, strict=True) if count]
            which = listing(each if len(found) > 1 else names[counts > 0])
            warnings.append(f"{fault} under {which}, so those indices are withheld.")
    return warnings


def borrowing_warnings(borrowed: np.ndarray) -> list[str]:
    """`borrowed` is the chance of living to an age at which a group has no rate of its own."""
    if not (count := int((borrowed > 0.05).sum())):
        return []
    return [
        f"In {count:,} of {borrowed.size:,} classical life tables, an age that many reach has no exposure, or the open "
        "age group has no death, and the pooled rate stands in. Groups this small look more unequal than they are: "
        "rely on the posterior."
    ]


def draw_warnings(fit: Result) -> list[str]:
    """Weightings that hold at the classical estimate, and fail in some draws."""
    table = fit.table("withheld")
    chance = table[(table["classical"] == 0) & (table["mean"] > 0)].groupby("weighting", sort=False)["mean"].max()
    if chance.empty:
        return []
    which = listing(
        f"{name} ({100 * value:.2g}%)" if value < 0.995 else f"{name} (all)" for name, value in chance.items()
    )
    return [f"In some draws weights are negative or do not exist under {which}, so those posteriors are withheld."]


def estimates_at(result: Any, name: str, stratum: int, age: Any = None, **arguments: Any) -> pd.DataFrame:
    """`Result.estimates` for one stratum and one age, by default the first that the model reports."""
    reporting: Quantities = result.model._reporting
    if age is None and len(reporting.ages(None)) > 1:
        age = reporting.layout.ages[reporting.ages(None)[0]]
    arguments = arguments | ({} if age is None else {"age": age})
    table = result.estimates(name, **arguments).assign(classical=result.table(name, **arguments)["classical"])
    size = len(table) // len(reporting.layout.strata)
    return table.iloc[stratum * size : (stratum + 1) * size].reset_index(drop=True)


def findings(reporting: Quantities, result: Result) -> list[str]:
    layout, is_sampled = reporting.layout, hasattr(result, "idata")
    of_weights = is_sampled and isinstance(reporting.measures.variant, FreeWeights)
    preferred = ["nonnegative_least_squares"] * of_weights + ["population", *reporting.weightings]
    weighting = next(name for name in preferred if name in reporting.weightings)
    position, found = reporting.weightings.index(weighting), []
    for stratum in range(min(len(layout.strata), _MOST_STRATA)):
        years, where = estimates_at(result, "life_expectancy", stratum), layout.where(stratum, reporting.ages(None)[0])
        gini = estimates_at(result, "gini", stratum).iloc[position]
        if years["estimate"].isna().all() or np.isnan(gini["estimate"]):
            continue
        if of_weights:
            years = years.assign(lower=np.nan)
        ends = [
            f"{in_words(result, years.iloc[row], '.1f')} in {layout.groups[row]}"
            for row in (years["estimate"].idxmin(), years["estimate"].idxmax())
        ]
        found.append(f"Life expectancy{where} runs from {ends[0]} to {ends[1]}.")
        text = f"Under {weighting.replace('_', ' ')} weights the Gini index is {in_words(result, gini, '.4f')}."
        if is_sampled and not of_weights and gini["classical"] > gini["upper"]:
            text += f" The classical figure, {gini['classical']:.4f}, is higher because it counts noise as inequality."
        if layout.columns.region:
            within = estimates_at(result, "theil_within_share", stratum).iloc[position]
            text += f" Of the Theil index, {in_words(result, within, '.0%')} lies within regions."
        found.append(text)
    if len(layout.strata) > _MOST_STRATA:
        found.append(f"The tables have all {len(layout.strata):,} populations.")
    if of_weights:
        found.append(
            "These intervals show how far the weights can move while they stay near the population shares and meet "
            "the constraints. Their width is set by weight_sd, and is not sampling error."
        )
    elif is_sampled and len(layout.strata) == 2 and len(reporting.ages(None)) == 1:
        chance = result.table("more_unequal")["mean"].iloc[position]
        if not np.isnan(chance):
            shown = "over 99%" if chance > 0.99 else "under 1%" if chance < 0.01 else f"{chance:.0%}"
            first, second = layout.stratum_names
            found.append(f"The probability that the Gini index is higher for {first} than for {second} is {shown}.")
    return found
