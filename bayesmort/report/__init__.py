"""One self-contained HTML page for a result."""

from bayesmort.report.page import render

__all__ = ["render"]
