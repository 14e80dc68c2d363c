"""Leave-one-out cross-validation through ArviZ, counting each record of a collapsed cell."""

import dataclasses
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.checks.predictive import observations_of
from bayesmort.core.errors import InputError
from bayesmort.core.quantity import SAMPLE, as_draws

if TYPE_CHECKING:
    from bayesmort.core.fit import Fit

# ArviZ's stacking weights take observations one by one. Past this many, an even subsample gives the same weights.
_MOST_STACKED = 100_000


def log_likelihood_group(fit: "Fit") -> dict[str, xr.Dataset]:
    observations = observations_of(fit.model)

    def pointwise(parameters: Any) -> xr.DataArray:
        return xr.DataArray(observations.log_likelihood(parameters), dims=[SAMPLE, "observation"])

    fix = "Keep fewer draws, or fit fewer distinct observations: round a continuous covariate, or take a sample."
    draws = as_draws(pointwise, fit._parameters, fit._chains, fix)
    return {"log_likelihood": draws.to_dataset(name=observations.name)}


def loo(fit: "Fit") -> Any:
    """ELPDData with `elpd_i` and `pareto_k` for each row of the data."""
    import arviz_stats

    observations = observations_of(fit.model)
    group = log_likelihood_group(fit)
    tree = xr.DataTree.from_dict(group | {"posterior": fit.idata["sample_stats"].to_dataset()[["lp"]]})
    by_cell = arviz_stats.loo(tree, pointwise=True)
    cells = np.arange(by_cell.n_data_points) if observations.cell_of_row is None else observations.cell_of_row
    weights = np.ones(len(cells)) if observations.row_weights is None else observations.row_weights
    draws = group["log_likelihood"][observations.name].to_numpy().reshape(-1, by_cell.n_data_points)
    top = draws.max(axis=0)
    within_sample = np.log(np.exp(draws - top).mean(axis=0)) + top
    pointwise = by_cell.elpd_i.to_numpy()[cells]
    elpd, error = _total(pointwise, weights)
    result = dataclasses.replace(
        by_cell,
        elpd=elpd,
        se=error,
        p=float(weights @ within_sample[cells] - elpd),
        n_data_points=round(weights.sum()),
        elpd_i=xr.DataArray(pointwise, dims="row"),
        pareto_k=xr.DataArray(by_cell.pareto_k.to_numpy()[cells], dims="row"),
        log_weights=None,
    )
    result.unit, result.row_weights = observations.unit, weights
    return result


def _total(pointwise: np.ndarray, weights: np.ndarray) -> tuple[float, float]:
    """The sum over observations and its standard error."""
    total = weights @ pointwise
    return float(total), float(np.sqrt(weights @ (pointwise - total / weights.sum()) ** 2))


def compare(fits: Mapping[str, "Fit"]) -> pd.DataFrame:
    """Rank fits of the same data by leave-one-out cross-validation, best first, in ArviZ's comparison table.

    >>> bm.compare({"pooled": pooled_fit, "by cohort": hierarchical_fit})

    `elpd_diff` is each fit's expected log predictive density less the best one's, and `dse` its standard error.
    """
    import arviz_stats

    if not isinstance(fits, Mapping) or len(fits) < 2 or not all(hasattr(fit, "loo") for fit in fits.values()):
        raise InputError('compare() takes two or more sampled fits by name: compare({"a": fit_a, "b": fit_b}).')
    (first_name, first), *others = fits.items()
    for name, fit in others:
        if observations_of(fit.model).fingerprint != observations_of(first.model).fingerprint:
            raise InputError(
                f"'{first_name}' and '{name}' were fitted to different data ({first.model.rows.used:,} and "
                f"{fit.model.rows.used:,} rows used), so their scores cannot be compared. Fit both to the same rows, "
                "in the same order and with the same outcome."
            )
    scores = {name: fit.loo() for name, fit in fits.items()}
    weights = scores[first_name].row_weights
    count = min(round(weights.sum()), _MOST_STACKED)
    rows = np.searchsorted(np.cumsum(weights), (np.arange(count) + 0.5) * weights.sum() / count)
    one_by_one = {
        name: dataclasses.replace(score, elpd_i=score.elpd_i[rows], pareto_k=score.pareto_k[rows])
        for name, score in scores.items()
    }
    table = arviz_stats.compare(one_by_one, round_to="none")
    best = scores[table.index[0]].elpd_i.to_numpy()
    table[["elpd_diff", "dse"]] = [_total(scores[name].elpd_i.to_numpy() - best, weights) for name in table.index]
    table.attrs["unit"] = scores[first_name].unit
    return table
