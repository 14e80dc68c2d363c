"""Limits on what can blow up, set well above real use so that a mistake fails at once."""

from dataclasses import dataclass

from bayesmort.core.errors import InputError


@dataclass(frozen=True)
class Limit:
    """The most of something that is accepted, and the reason."""

    what: str
    most: int
    why: str

    def check(self, size: float, fix: str) -> None:
        if size > self.most:
            raise InputError(f"This needs {size:,.0f} {self.what}; the limit is {self.most:,}, as {self.why}. {fix}")


FORMULA_LENGTH = Limit("characters in a formula", 20_000, "parsing slows with length")
FORMULA_DEPTH = Limit("levels of nesting in a formula", 20, "the parser recurses")
FORMULA_TERMS = Limit("terms in a formula", 5_000, "crossed factors multiply")
DESIGN_COLUMNS = Limit("design columns", 2_000, "fixed effects use a dense matrix")
DESIGN_ENTRIES = Limit("entries in the design matrix", 500_000_000, "it is held in memory at 8 bytes each")
TEMPLATE_CELLS = Limit("template cells", 5_000_000, "every combination of the factors is held in memory")
SURFACE_CELLS = Limit("cells in the surface", 250_000, "its information matrix is dense")
STORED_NUMBERS = Limit("numbers (draws times parameters)", 500_000_000, "they are held in memory at 8 bytes each")
