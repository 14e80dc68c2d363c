"""Life expectancy from the rates of a surface, whose ages may stop well before life does."""

import numpy as np
from scipy.special import expit, logit

from bayesmort.core.errors import InputError, listing
from bayesmort.demography.life_table import life_expectancy
from bayesmort.surface.data import Surface
from bayesmort.surface.grid import Grid

# A table that reaches this age shows enough of old age to be extended.
EXTENDED_FROM = 80
_OPEN_AGE = 110


def meaning(grid: Grid) -> str:
    end = grid.ages[-1] + grid.widths[-1]
    return f"years of life left at {grid.ages[0]:g}" + f", up to age {end:g}" * bool(end < EXTENDED_FROM)


def age_position(grid: Grid, age: float | None) -> int:
    if age is None:
        return 0
    if not isinstance(age, int | float | np.number) or age not in grid.ages:
        raise InputError(f"The age is {age!r}; it must be one at which an age group starts: {listing(grid.ages)}.")
    return int(np.flatnonzero(grid.ages == age)[0])


def remaining_life(surface: Surface, rates: np.ndarray, first: int = 0) -> np.ndarray:
    """At the age in position `first`, for schedules whose last axis holds every age of the surface."""
    ages, widths = surface.grid.ages, surface.grid.widths
    end = ages[-1] + widths[-1]
    if EXTENDED_FROM <= end < np.inf:
        rates = np.concatenate([rates, 1 / _beyond(surface.grid, rates, end)[..., None]], axis=-1)
        ages, widths = np.append(ages, end), np.append(widths, np.inf)
    return life_expectancy(rates[..., first:], ages[first:], widths[first:], sex=surface.sex)


def _beyond(grid: Grid, rates: np.ndarray, end: float) -> np.ndarray:
    """Life expectancy at `end` under Kannisto's law, a line in the logit of the rate, through the last ten years."""
    last = slice(min(int(np.searchsorted(grid.ages, end - 10)), len(grid.ages) - 2), None)
    logits, middles = logit(np.clip(rates[..., last], 1e-3, 0.9)), grid.middles[last]
    centred = middles - middles.mean()
    # Held to what human mortality shows, as a few noisy ages can suggest anything.
    slope = np.clip(logits @ centred / (centred @ centred), 0.07, 0.16)
    starts = np.arange(end, max(_OPEN_AGE, end + 1), 2.5)
    later = expit(logits.mean(axis=-1)[..., None] + slope[..., None] * (starts + 1.25 - middles.mean()))
    return life_expectancy(later, starts)
