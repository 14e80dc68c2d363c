"""The five families by name. Each is imported only when it is asked for."""

from importlib import import_module
from typing import Any

from bayesmort.core.errors import InputError, suggestion

FAMILIES = ("census", "gompertz", "tables", "surface", "inequality")


def model_class(family: str) -> Any:
    if family not in FAMILIES:
        raise InputError(f"There is no model '{family}'. {suggestion(family, FAMILIES)}")
    return getattr(import_module(f"bayesmort.{family}.model"), f"{family.capitalize()}Model")
