"""What every model is: an immutable description of data and assumptions, which can be estimated or sampled."""

import copy
import html
import secrets
import time
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, wraps
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
import xarray as xr

from bayesmort.core.errors import BayesmortWarning, EstimationError, InputError
from bayesmort.core.observations import Observations
from bayesmort.core.options import check_options, check_record
from bayesmort.core.priors import Priors, PriorSlot, PriorsOption
from bayesmort.core.quantity import Estimate, Parameters, Quantity
from bayesmort.core.table import RowCounts, Table
from bayesmort.core.terms import Term
from bayesmort.inference.settings import Settings
from bayesmort.io import as_frame

if TYPE_CHECKING:
    import pymc as pm
    from matplotlib.figure import Figure

    from bayesmort.core.fit import Fit
    from bayesmort.core.result import ClassicalResult, Result


@dataclass(frozen=True)
class Plot:
    """`draw(result, **arguments)` makes the figure. The caption says how to read it."""

    draw: Callable[..., "Figure"]
    caption: str
    needs_draws: bool = False
    in_report: bool = True


class Model(ABC):
    """The interface that the five families share.

    A family writes `__init__(self, data, *, its options, priors=None, terms=())`. By the time that runs, the options
    have been checked against their annotations, and the data are in `self._table`. Afterwards the model is frozen.
    """

    family: ClassVar[str]
    title: ClassVar[str]
    citation: ClassVar[str]

    _table: Table
    _terms: tuple[Term, ...]
    _warnings: list[str]
    _options: dict[str, Any]
    _data: Any
    priors: Priors

    def __init_subclass__(cls) -> None:
        if "__init__" not in vars(cls):
            return
        declared = cls.__init__

        @wraps(declared)
        def initialise(
            self: "Model", data: Any, *, priors: PriorsOption = None, terms: Sequence[Term] = (), **options: Any
        ) -> None:
            checked, self._options = check_options(declared, options, cls.__name__)
            if not isinstance(terms, Sequence) or not all(isinstance(term, Term) for term in terms):
                raise InputError("terms must be a list of bm.Term.")
            self._data = as_frame(data).copy(deep=False)
            self._table, self._terms, self._warnings = Table(self._data), tuple(terms), []
            if not len(self._table):
                raise InputError(f"{self._table.source} has no rows.")
            declared(self, self._data, **checked, priors=priors, terms=self._terms)  # type: ignore[call-arg]
            self.priors = Priors(self._prior_slots(), priors)
            vars(self)["_frozen"] = True
            for text in self._warnings:
                warnings.warn(text, BayesmortWarning, stacklevel=2)

        cls.__init__ = initialise  # type: ignore[method-assign, assignment]

    def __setattr__(self, name: str, value: Any) -> None:
        if "_frozen" in vars(self):
            raise AttributeError("A model cannot be changed. Make another with model.replace(option=value).")
        super().__setattr__(name, value)

    @property
    def options(self) -> dict[str, Any]:
        """Every option, defaults included, as a spec would give it."""
        return copy.deepcopy(self._options)

    @property
    def rows(self) -> RowCounts:
        """How many rows were read and used, and why the others were set aside."""
        return self._table.rows

    @property
    def warnings(self) -> list[str]:
        """Doubts about the data, known before fitting."""
        return list(self._warnings)

    def replace(self, data: Any = None, **changes: Any) -> Self:
        """The same model with other data, options, `priors` or `terms`."""
        keywords = self.options | {"priors": self.priors.given, "terms": self._terms} | changes
        return type(self)(self._data if data is None else data, **keywords)  # type: ignore[call-arg]

    def classical(self, *, interval: float = 0.95) -> "ClassicalResult":
        """The paper's estimator. It never imports PyMC."""
        from bayesmort.core.result import ClassicalResult, Run

        settings = check_record(Settings, {"method": "classical", "interval": interval}, "classical()")
        start = time.perf_counter()
        estimate = self._classical
        result = ClassicalResult(self, Run.of(self, settings, estimate, {"classical": time.perf_counter() - start}))
        result._announce()
        return result

    def sample(
        self,
        *,
        method: str = "nuts",
        seed: int | None = None,
        chains: int = 4,
        draws: int = 1000,
        tune: int = 400,
        interval: float = 0.95,
        target_accept: float | None = None,
        cores: int | None = None,
        progress: bool | None = None,
    ) -> "Fit":
        """Draw from the posterior, and warn if the draws cannot be trusted.

        method: "nuts", or "laplace" for a fast approximation that checks itself.
        seed: reproduces the draws. Without one, a seed is chosen and recorded in the fit.
        chains, draws, tune: the number of chains, and the draws kept and spent on tuning in each. A run of 4,000 draws
            or more that only just fails to converge is made up to three times as long, and thinned to match.
        interval: the probability inside the equal-tailed intervals of tables and plots.
        target_accept: NUTS's acceptance rate. By default it starts at 0.85 and is raised if draws diverge.
        cores: how many chains run at once. The draws do not depend on it.
        progress: whether to show progress bars. By default they show in a terminal or a notebook.
        """
        given = {name: value for name, value in locals().items() if name in Settings.model_fields}
        settings = check_record(Settings, given | {"seed": secrets.randbits(31) if seed is None else seed}, "sample()")
        if settings.method == "classical":
            raise InputError('sample() takes method "nuts" or "laplace". For the classical estimate, call classical().')

        from bayesmort.core.fit import fit_model

        fit = fit_model(self, settings)
        fit._announce()
        return fit

    @abstractmethod
    def build(self) -> "pm.Model":
        """A fresh copy of the PyMC model that `sample` samples, for `pm.sample` or any other PyMC tool."""

    def prior_predictive(self, *, draws: int = 500, seed: int | None = None) -> xr.DataTree:
        """Parameters and data drawn from the priors, in ArviZ's `prior` and `prior_predictive` groups."""
        from bayesmort.checks.predictive import prior_groups

        return xr.DataTree.from_dict(prior_groups(self, draws, seed))

    def plot_prior_predictive(self, *, draws: int = 200, seed: int | None = 0) -> "Figure":
        """The data that the priors alone lead one to expect, beside the data observed."""
        from bayesmort.checks.predictive import plot_prior_predictive

        return plot_prior_predictive(self, draws, seed)

    def __repr__(self) -> str:
        def block(heading: str, lines: Sequence[str]) -> str:
            return "\n  ".join([heading, *lines]) + "\n" if lines else ""

        added = [f"+ {term.name}, your own term by {', '.join(term.columns)}" for term in self._terms]
        return (
            block(f"{type(self).__name__}: {self.title}", self._equations() + added)
            + block("Priors", repr(self.priors).splitlines())
            + f"{self.rows}\n"
            + block("Notes", self._table.notes)
            + block("Warnings", self._warnings)
        ).rstrip()

    def _repr_html_(self) -> str:
        return f'<pre style="white-space: pre-wrap">{html.escape(repr(self))}</pre>'

    # What a family provides.

    @abstractmethod
    def _estimate(self) -> Estimate:
        """The classical estimate, or an EstimationError if there is none."""

    @abstractmethod
    def _prior_slots(self) -> dict[str, PriorSlot]: ...

    @abstractmethod
    def _quantities(self) -> dict[str, Quantity]: ...

    @abstractmethod
    def _plots(self) -> dict[str, Plot]:
        """The most useful one first."""

    @abstractmethod
    def _equations(self) -> list[str]:
        """The model as configured, in lines of plain text."""

    @abstractmethod
    def _findings(self, result: "Result") -> list[str]:
        """A few plain sentences, with intervals, to open the report."""

    @abstractmethod
    def _observations(self) -> Observations | None:
        """None if the model has no likelihood."""

    def _start(self) -> dict[str, Any]:
        """Starting values of free variables, by name. Names that the PyMC model lacks are passed over."""
        return {}

    def _departure(self) -> str | None:
        """Why the posterior may rightly differ from the classical estimate: pooling, say."""
        return None

    def _posterior_warnings(self, fit: "Fit") -> list[str]:
        """Doubts that only the draws can raise."""
        return []

    def _prior_parameters(self, draws: int, generator: np.random.Generator) -> Parameters | None:
        """Draws from the prior, for a model that PyMC cannot draw from by itself."""
        return None

    @classmethod
    def _stream_request(cls, options: Mapping[str, Any]) -> dict[str, Any] | None:
        """The arguments of `read_cells` for a family that can work from cells, so that a huge file is never loaded."""
        return None

    # Computed once, since the model cannot change.

    @cached_property
    def _classical(self) -> Estimate:
        return self._estimate()

    @cached_property
    def _classical_or_reason(self) -> Estimate | str:
        try:
            return self._classical
        except EstimationError as error:
            return str(error)

    @cached_property
    def _offered(self) -> dict[str, Quantity]:
        return self._quantities()
