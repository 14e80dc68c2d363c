"""Gather what the report says, and fill the template. The template escapes every piece of text."""

import base64
import json
from dataclasses import dataclass
from typing import Any

import jinja2

from bayesmort.checks.agreement import AGREE, NOTABLE_GAP
from bayesmort.checks.predictive import PLOTS as PREDICTIVE_PLOTS
from bayesmort.checks.sensitivity import DATA_DECIDE, MOST_ELEMENTS, THRESHOLD
from bayesmort.core.errors import InputError, listing
from bayesmort.core.fit import Fit
from bayesmort.core.output import run_record
from bayesmort.core.plotting import to_png
from bayesmort.core.result import METHOD_NAMES, Result
from bayesmort.report.tables import check_table, quantity_table


@dataclass(frozen=True)
class Picture:
    """A figure as base-64 PNG, or the reason why it could not be drawn."""

    name: str
    caption: str
    png: str | None


def render(result: Result) -> str:
    """The whole page."""
    model, record = result.model, run_record(result)
    pictures = [_picture(result, name) for name, plot in result._plots().items() if plot.in_report]
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("bayesmort.report", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    given = {name: value for name, value in record["options"].items() if value is not None}
    return environment.get_template("page.html").render(
        title=model.title,
        method=METHOD_NAMES[record["fit"]["method"]],
        is_posterior=isinstance(result, Fit),
        record=record,
        findings=model._findings(result),
        doubts=result._run.warnings,
        tables=[quantity_table(result, name) for name in result._headlines],
        figures=[picture for picture in pictures if picture.name not in PREDICTIVE_PLOTS],
        predictive=[picture for picture in pictures if picture.name in PREDICTIVE_PLOTS],
        checks=_checks(result) if isinstance(result, Fit) else None,
        equations=model._equations(),
        terms=model._terms,
        priors=model.priors.describe(),
        citation=model.citation,
        spec=result._run.spec,
        options="\n".join(f"{name} = {json.dumps(value, ensure_ascii=False)}" for name, value in given.items()),
    )


def _picture(result: Result, name: str) -> Picture:
    try:
        figure = result.plot(name)
    except InputError as error:
        return Picture(name, f"The figure {name} is not shown. {error}", None)
    return Picture(name, result.plots[name], base64.b64encode(to_png(figure, dpi=130)).decode())


def _checks(fit: Fit) -> dict[str, Any]:
    sensitivity = fit.prior_sensitivity()
    flagged = sensitivity[sensitivity["finding"] != DATA_DECIDE].sort_values("prior", ascending=False)
    checks: dict[str, Any] = {
        "checked": len(sensitivity),
        "most_elements": MOST_ELEMENTS,
        "prior_matters": listing(flagged["quantity"].unique()),
        "sensitivity": check_table(
            f"Quantities that move with the priors (sensitivity of {THRESHOLD} or more)",
            flagged[["quantity", "of", "finding", "prior", "likelihood"]],
            ["Quantity", "Of", "Finding", "To the priors", "To the likelihood"],
        ),
        "gaps": None,
    }
    if fit._run.classical is not None:
        gaps = fit.against_classical()
        notable = gaps[gaps["explanation"] != AGREE].sort_values("gap", key=abs, ascending=False)
        checks["compared"], checks["notable_gap"] = len(gaps), NOTABLE_GAP
        checks["gaps"] = check_table(
            "The largest gaps between the posterior mean and the classical estimate",
            notable[["quantity", "of", "explanation", "gap"]],
            ["Quantity", "Of", "Explained by", "Gap, in standard errors"],
        )
    return checks
