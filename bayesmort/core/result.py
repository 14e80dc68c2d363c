"""What an estimate and a posterior have in common: tables, plots, a report and a saved form."""

import html
import inspect
import platform
import warnings
from dataclasses import dataclass, field
from functools import cache, partial
from importlib import metadata
from os import PathLike
from pathlib import Path
from statistics import NormalDist
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import scipy.special

from bayesmort.core.errors import BayesmortWarning, ConvergenceWarning, InputError, listing, suggestion
from bayesmort.core.model import Model, Plot
from bayesmort.core.quantity import STATISTICS, Estimate, Parameters, Quantity
from bayesmort.core.summaries import classical_table, delta_method
from bayesmort.inference.diagnostics import Diagnostics
from bayesmort.inference.settings import Settings

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@cache
def _versions() -> dict[str, str]:
    packages = ("bayesmort", "numpy", "scipy", "pandas", "formulaic", "pymc", "pytensor", "nutpie", "arviz")
    return {"python": platform.python_version()} | {name: metadata.version(name) for name in packages}


@dataclass
class Run:
    """How a result came about. It is saved with the result, and describes that run for ever."""

    settings: Settings
    diagnostics: Diagnostics
    # The classical estimator's figures, such as its log-likelihood; None where it has no estimate.
    classical: dict[str, Any] | None
    warnings: list[str]
    timings: dict[str, float]
    notes: list[str] = field(default_factory=list)
    versions: dict[str, str] = field(default_factory=lambda: dict(_versions()))
    spec: str | None = None

    @classmethod
    def of(cls, model: Model, settings: Settings, estimate: Estimate, timings: dict[str, float]) -> "Run":
        diagnostics = Diagnostics("classical", list(estimate.problems))
        return cls(settings, diagnostics, estimate.statistics, model.warnings + estimate.warnings, timings)


class Result:
    """The methods that `ClassicalResult` and `Fit` share."""

    def __init__(self, model: Model, run: Run, tables: dict[str, pd.DataFrame] | None = None) -> None:
        self.model = model
        self._run = run
        self._tables = tables or {}

    @property
    def diagnostics(self) -> Diagnostics:
        """R-hat, ESS and divergences where they apply, a verdict, and what to do about it."""
        return self._run.diagnostics

    @property
    def warnings(self) -> list[str]:
        """Every reason to doubt this result."""
        return ([] if self.diagnostics.converged else [self.diagnostics.verdict]) + self._run.warnings

    @property
    def interval(self) -> float:
        """The probability inside its intervals."""
        return self._run.settings.interval

    @property
    def statistics(self) -> dict[str, Any]:
        """The classical estimator's own figures, such as `log_likelihood` and `deviance`."""
        return dict(self._run.classical or {})

    @property
    def quantities(self) -> dict[str, str]:
        """The names that `table` takes, each with its meaning."""
        return {name: quantity.description for name, quantity in self._available.items()}

    @property
    def plots(self) -> dict[str, str]:
        """The names that `plot` takes, each with its caption."""
        return {name: plot.caption for name, plot in self._plots().items()}

    def table(self, name: str, /, **arguments: Any) -> pd.DataFrame:
        """One quantity as a tidy table: its dimensions, then the classical and the posterior columns.

        Some quantities take arguments, as in `table("life_expectancy", age=80)`.
        """
        if not arguments and name in self._tables:
            return self._tables[name].copy()
        quantity = self._quantity(name, arguments)
        table = (
            quantity.tabulate(self.interval, **arguments)
            if quantity.tabulate
            else self._make_table(quantity, arguments)
        )
        table = table.reindex(columns=[*table.columns.difference(STATISTICS, sort=False), *STATISTICS])
        if not arguments:
            self._tables[name] = table.copy()
        return table

    def estimates(self, name: str, /, **arguments: Any) -> pd.DataFrame:
        """One quantity as `estimate`, `lower` and `upper`: from the posterior if there is one, or else Wald's."""
        table = self.table(name, **arguments)
        labels = table.drop(columns=STATISTICS)
        if table["mean"].notna().any():
            return labels.assign(estimate=table["mean"], lower=table["lower"], upper=table["upper"])
        value = table["classical"]
        reach = NormalDist().inv_cdf((1 + self.interval) / 2) * table["classical_se"]
        with np.errstate(all="ignore"):
            ends = {
                "identity": lambda shift: value + shift,
                "log": lambda shift: value * np.exp(shift / value),
                "logit": lambda shift: scipy.special.expit(scipy.special.logit(value) + shift / (value * (1 - value))),
            }[self.model._offered[name].scale]
            return labels.assign(estimate=value, lower=ends(-reach), upper=ends(reach))

    def summary(self) -> pd.DataFrame:
        """The headline quantities, classical beside posterior, without the columns that do not apply."""
        parts = {}
        for name in self._headlines:
            table = self.table(name)
            parts[name] = table[STATISTICS].set_axis(row_labels(table))
        return pd.concat(parts, names=["quantity", "of"]).dropna(axis="columns", how="all")

    def plot(self, name: str | None = None, /, **arguments: Any) -> "Figure":
        """A matplotlib figure: the most useful one, or one of `plots` by name."""
        plots = self._plots()
        name = name or next(iter(plots))
        if name not in plots:
            raise InputError(f"This result has no plot '{name}'. {suggestion(name, plots)}")
        _check_arguments(plots[name].draw, arguments, f"The plot {name}")
        return plots[name].draw(self, **arguments)

    def report(self, path: str | PathLike[str]) -> Path:
        """Write one self-contained HTML page: findings, figures, checks, and what is needed to repeat them."""
        from bayesmort.core.atomic import replacing
        from bayesmort.report import render

        with replacing(path) as temporary:
            temporary.write_text(render(self), encoding="utf-8")
        return Path(path)

    def save(self, path: str | PathLike[str]) -> Path:
        """Write a NetCDF file that `bm.load` opens. It holds the columns of the data that the model used."""
        from bayesmort.core.saving import save

        save(self, path)
        return Path(path)

    def write(self, folder: str | PathLike[str], *, report: bool = True, overwrite: bool = False) -> Path:
        """Write the output folder of the command: `tables/`, `run.json`, `fit.nc` and `report.html`."""
        from bayesmort.core.output import write_folder

        write_folder(self, Path(folder), report=report, overwrite=overwrite)
        return Path(folder)

    def __repr__(self) -> str:
        return "\n".join([self._heading, self._summary_text, *(f"Warning: {text}" for text in self._run.warnings)])

    def _repr_html_(self) -> str:
        table = self.summary().to_html(max_rows=40, float_format="{:.5g}".format, na_rep="", border=0)
        doubts = "".join(f"<p><b>Warning:</b> {html.escape(text)}</p>" for text in self._run.warnings)
        return f"<p>{html.escape(self._heading)}</p>{table}{doubts}"

    @property
    def _heading(self) -> str:
        return f"{self.model.title}, {METHOD_NAMES[self._run.settings.method]}. {self.diagnostics.verdict}"

    @property
    def _summary_text(self) -> str:
        return self.summary().to_string(max_rows=40, float_format="{:.5g}".format, na_rep="")

    @property
    def _available(self) -> dict[str, Quantity]:
        return {name: quantity for name, quantity in self.model._offered.items() if quantity.classical}

    @property
    def _headlines(self) -> list[str]:
        return [name for name, quantity in self._available.items() if quantity.headline]

    @property
    def _written(self) -> list[str]:
        return [name for name, quantity in self._available.items() if quantity.written]

    @property
    def _parameters(self) -> Parameters:
        """For plots and findings: every draw, or the classical estimate as a sample of one."""
        return self.model._classical.as_sample

    def _plots(self) -> dict[str, Plot]:
        return {name: plot for name, plot in self.model._plots().items() if not plot.needs_draws}

    def _quantity(self, name: str, arguments: dict[str, Any]) -> Quantity:
        if name not in self._available:
            if name in self.model._offered:
                source = "a posterior: call sample()" if self.model._offered[name].posterior else "a classical estimate"
                raise InputError(f"{name} needs {source}.")
            raise InputError(f"This result has no quantity '{name}'. {suggestion(name, self._available)}")
        quantity = self._available[name]
        _check_arguments(quantity.compute or quantity.tabulate or quantity.classical, arguments, f"The quantity {name}")
        return quantity

    def _make_table(self, quantity: Quantity, arguments: dict[str, Any]) -> pd.DataFrame:
        if callable(quantity.classical):
            return classical_table(*quantity.classical(self.model._classical, **arguments))
        assert quantity.compute
        return classical_table(*delta_method(partial(quantity.compute, **arguments), self.model._classical))

    def _announce(self) -> None:
        if not self.diagnostics.converged:
            warnings.warn(self.diagnostics.verdict, ConvergenceWarning, stacklevel=3)
        for text in self._run.warnings:
            if text not in self.model.warnings:
                warnings.warn(text, BayesmortWarning, stacklevel=3)


class ClassicalResult(Result):
    """A paper's point estimate with its standard errors, from `Model.classical`."""


METHOD_NAMES = {"classical": "classical estimate", "nuts": "posterior by NUTS", "laplace": "Laplace approximation"}


def row_labels(table: pd.DataFrame) -> list[str]:
    """Each row's dimensions as one piece of text."""
    labels = table.drop(columns=[*STATISTICS, "estimate"], errors="ignore")
    return [", ".join(map(str, row)) for row in labels.itertuples(index=False)] or [""] * len(table)


def in_words(result: Result, row: Any, form: str = ".2f") -> str:
    """A row of `Result.estimates` for a sentence: `0.79 (95% interval 0.76 to 0.83)`."""
    text = format(row["estimate"], form)
    if np.isfinite(row["lower"]) and np.isfinite(row["upper"]):
        text += f" ({100 * result.interval:g}% interval {row['lower']:{form}} to {row['upper']:{form}})"
    return text


def _check_arguments(function: Any, arguments: dict[str, Any], owner: str) -> None:
    _, *parameters = inspect.signature(function).parameters.values()
    if any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters):
        return
    names = [parameter.name for parameter in parameters]
    for name in arguments:
        if name not in names:
            raise InputError(f"{owner} has no argument '{name}'. {suggestion(name, names)}")
    if missing := [p.name for p in parameters if p.default is p.empty and p.name not in arguments]:
        raise InputError(f"{owner} needs the argument {listing(missing)}.")
