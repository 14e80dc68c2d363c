"""The posterior against the classical estimate. They are separate code, so an unexplained gap is worth a look."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayesmort.checks.sensitivity import DATA_DECIDE
from bayesmort.core.errors import InputError

if TYPE_CHECKING:
    from bayesmort.core.fit import Fit

# In standard errors.
NOTABLE_GAP = 0.5
AGREE = "they agree"


def against_classical(fit: "Fit") -> pd.DataFrame:
    if fit._run.classical is None:
        raise InputError("This fit has no classical estimate to compare with; its warnings say why.")
    table = fit.summary().reindex(columns=["classical", "classical_se", "mean", "sd", "lower", "upper"]).reset_index()
    table = table.dropna(subset=["classical", "mean"])
    # Some papers give no standard error. The posterior's own spread is then the only yardstick.
    error = table["classical_se"].where(table["classical_se"] > 0, table["sd"])
    table = table.assign(gap=(table["mean"] - table["classical"]) / error)[error > 1e-12]
    explanations = [AGREE if abs(row.gap) < NOTABLE_GAP else _explain(fit, row) for row in table.itertuples()]
    columns = ["quantity", "of", "classical", "classical_se", "mean", "gap"]
    return table[columns].assign(explanation=explanations).reset_index(drop=True)


def _explain(fit: "Fit", row: tuple) -> str:
    _, name, label, _, _, mean, _, lower, upper, _ = row
    sensitive = fit._sensitivity.query("finding != @DATA_DECIDE", local_dict={"DATA_DECIDE": DATA_DECIDE})
    reasons = [fit.model._departure()]
    if ((sensitive["quantity"] == name) & (sensitive["of"] == label)).any():
        reasons.append("the prior")
    if np.abs(upper + lower - 2 * mean) > 0.1 * (upper - lower):
        reasons.append("a skewed posterior, whose mean is not its peak")
    return "; ".join(filter(None, reasons)) or "unexplained: look at the diagnostics and the priors"
