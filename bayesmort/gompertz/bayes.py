"""The PyMC model: proportional hazards, seen only for deaths inside each cohort's window."""

from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesmort.core.priors import Priors
from bayesmort.demography.hazards import PIVOT_AGE, Baseline, Law
from bayesmort.gompertz.data import AgeRule
from bayesmort.gompertz.structure import Structure
from bayesmort.gompertz.survey import Adjustment
from bayesmort.inference.hints import variable


def build(structure: Structure, priors: Priors, adjustment: Adjustment) -> pm.Model:
    deaths = structure.deaths
    with pm.Model(coords={"cell": np.arange(len(deaths.stratum))}) as model:
        log_hazard = priors["log_hazard"].create("log_hazard")
        log_slope = pt.log(priors["slope"].create("slope"))
        log_extra = pt.log(priors[structure.extra].create(structure.extra)) if structure.extra else None
        slope_coef = structure.slope.build_coefficients(priors)
        coef = structure.level.build_coefficients(priors)
        if adjustment.stretch is not None:
            parts = [log_hazard, log_slope, log_extra, slope_coef, coef]
            log_hazard, log_slope, log_extra, slope_coef, coef = _stretched(parts, adjustment)

        stratum = variable(deaths.stratum)
        log_risk = _by_cell(structure.level.build(priors, coef), stratum)
        slope = _by_cell(pt.exp(log_slope + structure.slope.build(priors, slope_coef)), stratum)
        pm.CustomDist(
            "age_at_death",
            log_hazard + log_risk,
            slope,
            0.0 if log_extra is None else pt.exp(log_extra + log_risk),
            pm.Data("lower", deaths.lower[deaths.stratum], dims="cell"),
            pm.Data("upper", deaths.upper[deaths.stratum], dims="cell"),
            pm.Data("age_width", deaths.stop - deaths.start, dims="cell"),
            pm.Data("deaths", adjustment.power * deaths.weight, dims="cell"),
            logp=partial(_log_likelihood, structure.baseline, deaths.rule),
            random=partial(_draw_age, structure.baseline),
            observed=pm.Data("age", deaths.start, dims="cell"),
            dims="cell",
        )
    return model


def _by_cell(by_stratum: Any, stratum: Any) -> Any:
    return by_stratum[stratum] if getattr(by_stratum, "ndim", 0) else by_stratum


def _stretched(parts: list[Any], adjustment: Adjustment) -> list[Any]:
    centre = variable(adjustment.centre)
    joined = pt.concatenate([pt.atleast_1d(part) for part in parts if part is not None])
    moved = centre + variable(adjustment.stretch) @ (joined - centre)
    stretched, position = [], 0
    for part in parts:
        if part is not None:
            size = part.shape[0] if part.ndim else 1
            part, position = moved[position : position + size] if part.ndim else moved[position], position + size
        stretched.append(part)
    return stretched


def _log_likelihood(baseline: Baseline, rule: AgeRule, age: Any, *parameters: Any) -> Any:
    log_level, slope, extra, lower, upper, width, deaths = parameters

    def log_rising(at: Any) -> Any:
        return log_level + slope * (at - PIVOT_AGE)

    def cumulative(start: Any, length: Any) -> Any:
        growth = pt.expm1(slope * length)
        if baseline == "logistic":
            return extra * pt.log1p(pt.sigmoid(log_rising(start) - pt.log(extra)) * growth) / slope
        rising = pt.exp(log_rising(start)) * growth / slope
        return rising + extra * length if baseline == "makeham" else rising

    def log_hazard(at: Any) -> Any:
        if baseline == "logistic":
            return log_rising(at) - pt.softplus(log_rising(at) - pt.log(extra))
        return pt.logaddexp(log_rising(at), pt.log(extra)) if baseline == "makeham" else log_rising(at)

    def log_dying(start: Any, length: Any) -> Any:
        return pt.log1mexp(-cumulative(start, length))

    if rule == "interval":
        dies_then = log_dying(age, width) - cumulative(lower, age - lower)
    else:
        dies_then = log_hazard(age + width / 2) - cumulative(lower, age + width / 2 - lower)
    return deaths * (dies_then - log_dying(lower, upper - lower))


def _draw_age(baseline: Baseline, *parameters: np.ndarray, rng: Any = None, size: Any = None) -> np.ndarray:
    """The age of one death in each cell, by bisection."""
    log_level, slope, extra, lower, upper, width, _ = np.broadcast_arrays(*parameters)
    law = Law(baseline, log_level, slope, extra)
    target = rng.uniform(size=lower.shape if size is None else size) * law.dying(lower, upper)
    low, high = lower, upper
    for _ in range(40):
        middle = (low + high) / 2
        is_below = law.dying(lower, middle) < target
        low, high = np.where(is_below, middle, low), np.where(is_below, high, middle)
    return np.where(width > 0, np.floor(low), low)
