"""Seeded simulators, one for each family. They share no likelihood code with the models."""

from bayesmort.census.simulate import census
from bayesmort.gompertz.simulate import gompertz
from bayesmort.inequality.simulate import inequality
from bayesmort.surface.simulate import surface
from bayesmort.tables.simulate import tables

__all__ = ["census", "gompertz", "inequality", "surface", "tables"]
