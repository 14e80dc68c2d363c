"""Seeded simulators, one for each family. They share no likelihood code with the models."""

from importlib import import_module
from typing import Any

from bayesmort.families import FAMILIES


def __getattr__(name: str) -> Any:
    if name in FAMILIES:
        return getattr(import_module(f"bayesmort.{name}.simulate"), name)
    raise AttributeError(name)
