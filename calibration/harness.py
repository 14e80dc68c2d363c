"""The two kinds of study. A family's module lists its own in `STUDIES`.

Simulators share no likelihood code with the models, so an error in either shows up as a failure here.
"""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
import scipy.stats

import bayesmort as bm
from bayesmort.core.model import Model
from bayesmort.core.result import Result

# The chance that a correct model fails one study.
FALSE_ALARM = 0.01
TARGET = (0.92, 0.98)
# Two chains are enough for a rank or an interval, and a study is hundreds of fits.
SAMPLING = {"chains": 2, "draws": 500, "tune": 200, "progress": False}


@dataclass(frozen=True)
class Truth:
    """The true value of a quantity: a number, or an array with one for each row of its table.

    `where` picks rows by their labels. NaN in `value` leaves that row out.
    """

    quantity: str
    value: float | np.ndarray
    where: dict[str, object] | None = None

    @property
    def label(self) -> str:
        return self.quantity + "".join(f"[{value}]" for value in (self.where or {}).values())

    def rows(self, table: pd.DataFrame) -> np.ndarray:
        chosen = np.ones(len(table), dtype=bool)
        for column, value in (self.where or {}).items():
            chosen &= (table[column].astype(str) == str(value)).to_numpy()
        assert chosen.sum() == np.size(self.value), (
            f"{self.label}: {chosen.sum()} rows for {np.size(self.value)} values"
        )
        return chosen


Replicate = Callable[[np.random.Generator], tuple[Model, list[Truth]]]


@dataclass(frozen=True)
class Outcome:
    passed: bool
    table: pd.DataFrame


def _replicates(name: str, replicate: Replicate, count: int) -> Iterator[tuple[int, Model, list[Truth]]]:
    for number in range(count):
        yield (number, *replicate(np.random.default_rng([number, *name.encode()])))


@dataclass(frozen=True)
class Ranks:
    """Simulation-based calibration (Talts and others, 2018).

    `replicate` draws parameters from the model's priors, simulates data, and gives scalar truths. With
    `planted_error` it builds a wrong model on purpose, and the study passes only if it notices.
    """

    name: str
    replicate: Replicate
    planted_error: bool = False
    replicates: int = 200

    def run(self, count: int | None = None) -> Outcome:
        ranks: dict[str, list[float]] = {}
        count = count or self.replicates
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", bm.BayesmortWarning)
            for number, model, truths in _replicates(self.name, self.replicate, count):
                fit = model.sample(seed=number, **SAMPLING)
                jitter = np.random.default_rng(number).uniform(size=len(truths))
                for truth, within_rank in zip(truths, jitter, strict=True):
                    draws = fit.draws(truth.quantity).to_numpy()
                    rows = truth.rows(fit.table(truth.quantity)) if truth.where else 0
                    # Thinning leaves draws that are all but independent, which the uniformity of ranks needs.
                    kept = draws[:, ::5].reshape(draws[:, ::5].shape[0] * draws[:, ::5].shape[1], -1)[:, rows]
                    ranks.setdefault(truth.label, []).append(
                        ((kept < truth.value).sum() + within_rank) / (kept.size + 1)
                    )
        table = pd.DataFrame(
            {"study": self.name, "quantity": label, "replicates": count, "p_value": _uniformity(np.array(values))}
            for label, values in ranks.items()
        )
        uniform = table["p_value"].min() >= FALSE_ALARM / len(table)
        return Outcome(bool(uniform) != self.planted_error, table)


def _uniformity(ranks: np.ndarray) -> float:
    """Kolmogorov's test of the ranks, for bias, and of their distance from the middle, for a wrong width."""
    tests = [scipy.stats.kstest(values, "uniform").pvalue for values in (ranks, np.abs(2 * ranks - 1))]
    return float(min(2 * min(tests), 1))


@dataclass(frozen=True)
class Coverage:
    """How often 95% intervals hold a fixed, realistic truth, for each method side by side.

    It passes if NUTS is within the target, up to the study's own sampling error. Where that cannot be mended,
    `excused_by` is text from the warning that nine fits in ten must then carry.
    """

    name: str
    replicate: Replicate
    excused_by: str | None = None
    replicates: int = 200

    def run(self, count: int | None = None) -> Outcome:
        records = []
        count = count or self.replicates
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", bm.BayesmortWarning)
            for number, model, truths in _replicates(self.name, self.replicate, count):
                results: dict[str, Result] = {
                    m: model.sample(method=m, seed=number, **SAMPLING) for m in ("laplace", "nuts")
                }
                if results["nuts"].statistics:
                    results["classical"] = model.classical()
                warned = any(self.excused_by and self.excused_by in text for text in results["nuts"].warnings)
                for truth in truths:
                    shares = {method: _covered(result, truth) for method, result in results.items()}
                    records.append({"quantity": truth.label, "warned": warned, **shares})
        columns = ["classical", "laplace", "nuts", "warned"]
        grouped = pd.DataFrame(records).reindex(columns=["quantity", *columns]).groupby("quantity", sort=False)
        table = grouped.mean().assign(error=grouped["nuts"].std() / np.sqrt(count)).reset_index()
        reach = scipy.stats.norm.isf(FALSE_ALARM / len(table)) * np.maximum(table["error"], 0.25 / count)
        on_target = (table["nuts"] + reach >= TARGET[0]) & (table["nuts"] - reach <= TARGET[1])
        table.insert(0, "study", self.name)
        return Outcome(bool((on_target | (table["warned"] >= 0.9)).all()), table.assign(replicates=count))


def _covered(result: Result, truth: Truth) -> float:
    """The share of the truth's rows whose interval holds it; NaN where this method gives none."""
    if truth.quantity not in result.quantities:
        return np.nan
    table = result.estimates(truth.quantity)
    table, value = table[truth.rows(table)], np.ravel(truth.value)
    known = table["lower"].notna().to_numpy() & ~np.isnan(value)
    inside = ((table["lower"] <= value) & (value <= table["upper"])).to_numpy()
    return float(inside[known].mean()) if known.any() else np.nan
