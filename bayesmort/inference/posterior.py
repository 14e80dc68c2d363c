"""From a PyMC model to named draws and their diagnostics: the one path that every family takes."""

import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr
from threadpoolctl import threadpool_limits

from bayesmort.core.errors import InputError
from bayesmort.core.limits import STORED_NUMBERS
from bayesmort.inference.curvature import LARGEST_HEAD, find_layout
from bayesmort.inference.density import Density
from bayesmort.inference.diagnostics import Diagnostics, diagnose_laplace, diagnose_nuts
from bayesmort.inference.laplace import draw_laplace
from bayesmort.inference.mode import find_mode
from bayesmort.inference.nuts import run_nuts
from bayesmort.inference.settings import Settings
from bayesmort.inference.whitening import Whitening

# Tried in turn while draws diverge, unless the user chose a value.
TARGET_ACCEPTS = (0.85, 0.97, 0.997)


@dataclass(frozen=True)
class Posterior:
    """Draws in ArviZ's groups, the verdict on them, seconds by stage, and remarks on how they were got."""

    idata: xr.DataTree
    diagnostics: Diagnostics
    timings: dict[str, float]
    notes: list[str]


def sample_posterior(model: pm.Model, start: dict[str, Any], settings: Settings, *, whiten: bool = True) -> Posterior:
    """Compile, find the mode, whiten, and draw by NUTS or from the Laplace approximation."""
    clock = [time.perf_counter()]
    notes: list[str] = []
    # Chains run in parallel already, and a sum's rounding must not depend on the number of threads.
    with threadpool_limits(1), np.errstate(all="ignore"):
        density = Density(model, start)
        count = settings.chains * settings.draws
        STORED_NUMBERS.check(count * density.size, "Ask for fewer draws, or fit the groups separately.")
        clock.append(time.perf_counter())

        layout = find_layout(density)
        if layout.head.size > LARGEST_HEAD:
            too_large = f"{layout.head.size:,} parameters interact, too many for a curvature matrix"
            if settings.method == "laplace":
                raise InputError(f'{too_large} (the limit is {LARGEST_HEAD:,}). Use method="nuts".')
            notes.append(f"{too_large}, so NUTS ran without whitening.")
            whiten = False
        mode = find_mode(density, layout) if whiten else None
        whitening = Whitening.from_mode(density, mode) if mode else Whitening.shift_only(density.start)
        clock.append(time.perf_counter())

        shape = (settings.chains, settings.draws)
        if mode and settings.method == "laplace":
            whitened, log_q = draw_laplace(density, mode, whitening, count, np.random.default_rng(settings.seed))
            points, log_jacobians = whitening.points(whitened)
            with ThreadPoolExecutor(settings.workers) as pool:
                parts = pool.map(lambda part: [density(x)[0] for x in part], np.array_split(points, settings.workers))
                logp = np.concatenate(list(parts))
            diagnostics = diagnose_laplace(points, logp + log_jacobians - log_q, mode.found)
            statistics = xr.Dataset()
        else:
            whitened, statistics = _nuts_until_smooth(density, whitening, settings, notes)
            points, log_jacobians = whitening.points(whitened)
            logp = statistics["logp"].to_numpy().ravel() - log_jacobians
            diagnostics = None
        del whitened
        clock.append(time.perf_counter())

        values, log_priors, whole_log_prior = density.variables(points)
        posterior = named_draws(model, values, shape)
        statistics = statistics.drop_vars("logp", errors="ignore").assign(
            lp=(("chain", "draw"), logp.reshape(shape)),
            total_log_likelihood=(("chain", "draw"), (logp - whole_log_prior).reshape(shape)),
        )
        # The standardised parts of a random effect are not a prior that anyone chose.
        chosen = {rv.name: log_priors[rv.name] for rv in model.free_RVs if not hasattr(rv.tag, "scaled_by")}
        groups = {"posterior": posterior, "sample_stats": statistics, "log_prior": named_draws(None, chosen, shape)}
        diagnostics = diagnostics or diagnose_nuts(posterior, int(statistics["diverging"].sum()))
    clock.append(time.perf_counter())
    timings = dict(zip(("compile", "mode", "sample", "diagnose"), np.diff(clock).tolist(), strict=True))
    return Posterior(xr.DataTree.from_dict(groups), diagnostics, timings, notes)


def _nuts_until_smooth(
    density: Density, whitening: Whitening, settings: Settings, notes: list[str]
) -> tuple[np.ndarray, xr.Dataset]:
    targets = (settings.target_accept,) if settings.target_accept else TARGET_ACCEPTS
    for attempt, target in enumerate(targets, start=1):
        whitened, statistics = run_nuts(density, whitening, settings, target, settings.tune)
        divergences = int(statistics["diverging"].sum())
        # Smaller steps cure a few divergences. Many mean a fault in the model, and a rerun would only waste time.
        if not divergences or divergences > 0.1 * len(whitened) or attempt == len(targets):
            break
        notes.append(f"{divergences} draws diverged at target_accept {target}, so NUTS ran again with smaller steps.")
    return whitened, statistics


def named_draws(model: pm.Model | None, values: dict[str, np.ndarray], shape: tuple[int, int]) -> xr.Dataset:
    """Arrays with one row a draw, as a dataset with chain, draw and the model's own dimensions."""
    variables = {}
    coords: dict[str, Any] = {"chain": np.arange(shape[0]), "draw": np.arange(shape[1])}
    for name, array in values.items():
        named = (model.named_vars_to_dims.get(name) if model else None) or [None] * (array.ndim - 1)
        dims = [dim or f"{name}_dim_{axis}" for axis, dim in enumerate(named)]
        variables[name] = (("chain", "draw", *dims), array.reshape(*shape, *array.shape[1:]))
        coords |= {dim: np.asarray(model.coords[dim]) for dim in dims if model and model.coords.get(dim) is not None}
    return xr.Dataset(variables, coords)
