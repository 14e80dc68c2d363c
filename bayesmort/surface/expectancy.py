"""Life expectancy from the rates of a surface, whose ages may stop well before life does."""

import numpy as np
from scipy.special import expit, hyp2f1, logit

from bayesmort.core.errors import InputError, listing
from bayesmort.demography.life_table import life_expectancy
from bayesmort.surface.data import Surface
from bayesmort.surface.grid import Grid

# A table that reaches this age shows enough of old age to be extended.
EXTENDED_FROM = 80
# From this age, one with fewer deaths than this in an average period is left to the extension.
_OLDEST_AGES, _FEW_DEATHS = 95, 5


def meaning(grid: Grid) -> str:
    end = grid.ages[-1] + grid.widths[-1]
    return f"years of life left at {grid.ages[0]:g}" + f", up to age {end:g}" * bool(end < EXTENDED_FROM)


def age_position(grid: Grid, age: float | None) -> int:
    if age is None:
        return 0
    if not isinstance(age, int | float | np.number) or age not in grid.ages:
        raise InputError(f"The age is {age!r}; it must be one at which an age group starts: {listing(grid.ages)}.")
    return int(np.flatnonzero(grid.ages == age)[0])


def sparse_from(surface: Surface) -> int | None:
    """The position from which the oldest ages have too few deaths to fit, if they do. Without counts, a zero tells."""
    if surface.deaths is None:
        few = (surface.rate == 0).any(axis=1)
    else:
        few = np.nansum(surface.deaths, axis=1) < _FEW_DEATHS * surface.seen.sum(axis=1)
    ages, past_the_data = surface.grid.ages, surface.seen.sum(axis=1)[::-1].cumsum()[::-1] == 0
    sparse = (few | ~surface.seen.any(axis=1)) & (ages >= _OLDEST_AGES) | past_the_data & (ages >= EXTENDED_FROM)
    # The line that takes their place needs two ages below them.
    found = np.flatnonzero(sparse[2:])
    return int(found[0]) + 2 if found.size else None


def sparse_age_warnings(surface: Surface) -> list[str]:
    if (position := sparse_from(surface)) is None:
        return []
    first, age = surface.grid.ages[[0, position]]
    return [
        f"From age {age:g}, the data are too thin for the classical estimator. Its rates there may be far off, and can "
        "disturb the other terms. Life expectancy extends the ages below instead. To leave those ages out, set "
        f"ages = [{first:g}, {age - 1:g}]."
    ]


def remaining_life(surface: Surface, rates: np.ndarray, first: int = 0) -> np.ndarray:
    """At the age in position `first`, for schedules whose last axis holds every age of the surface."""
    # An open group lives for one over its rate, so a wild rate there would swamp the whole table.
    grid, kept = surface.grid, slice(sparse_from(surface))
    ages, widths, rates = grid.ages[kept], grid.widths[kept], rates[..., kept]
    if first >= len(ages):
        return _beyond(grid, rates, grid.ages[first])
    end = ages[-1] + widths[-1]
    if EXTENDED_FROM <= end < np.inf:
        rates = np.concatenate([rates, 1 / _beyond(grid, rates, end)[..., None]], axis=-1)
        ages, widths = np.append(ages, end), np.append(widths, np.inf)
    return life_expectancy(rates[..., first:], ages[first:], widths[first:], sex=surface.sex)


def _beyond(grid: Grid, rates: np.ndarray, age: float) -> np.ndarray:
    """Life expectancy at `age` under Kannisto's law, a line in the logit of the last ten years of age in `rates`."""
    count = rates.shape[-1]
    end = grid.ages[count - 1] + grid.widths[count - 1]
    last = slice(min(int(np.searchsorted(grid.ages, end - 10)), count - 2), count)
    logits, middles = logit(np.clip(rates[..., last], 1e-3, 0.9)), grid.middles[last]
    centred = middles - middles.mean()
    # Held to what human mortality shows, as a few noisy ages can suggest anything.
    slope = np.clip(logits @ centred / (centred @ centred), 0.07, 0.16)
    # With u = 1 - rate, survival is (u / u0) ** (1 / slope), and its integral over age is this series in u0.
    return hyp2f1(1, 1 / slope, 1 + 1 / slope, expit(-logits.mean(axis=-1) - slope * (age - middles.mean())))
