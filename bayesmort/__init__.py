"""Bayesian mortality estimation from imperfect data, with the classical estimate beside each posterior.

Names are imported on first use, so that the command starts quickly and a classical estimate never loads PyMC.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

_HOMES = {
    "CensusModel": "census.model",
    "GompertzModel": "gompertz.model",
    "InequalityModel": "inequality.model",
    "SurfaceModel": "surface.model",
    "TablesModel": "tables.model",
    "ClassicalResult": "core.result",
    "Fit": "core.fit",
    "Prior": "core.priors",
    "Term": "core.terms",
    "InputError": "core.errors",
    "EstimationError": "core.errors",
    "BayesmortWarning": "core.errors",
    "ConvergenceWarning": "core.errors",
    "read": "io",
    "read_cells": "io",
    "load": "core.saving",
    "example_data": "examples",
    "compare": "checks.cross_validation",
    "fit_many": "many",
    "scaled": "inference.hints",
    "census_cells": "census.records",
    "years_gained": "gompertz.conversion",
}
_MODULES = ("simulate", "distributions")
__all__ = [*_HOMES, *_MODULES]

if TYPE_CHECKING:
    pass


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    if name in _MODULES:
        return import_module(f"{__name__}.{name}")
    if name == "__version__":
        return import_module("importlib.metadata").version(__name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
