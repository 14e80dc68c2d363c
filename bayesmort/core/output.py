"""The output folder: `tables/`, `run.json`, `fit.nc` and `report.html`."""

import json
import math
from dataclasses import asdict
from pathlib import Path
from typing import Any

from bayesmort.core.atomic import replacing_files, require_free
from bayesmort.core.result import Result
from bayesmort.io import write_csv


def run_record(result: Result) -> dict[str, Any]:
    """The content of run.json."""
    run, model = result._run, result.model
    verdict = {"converged": run.diagnostics.converged, "verdict": run.diagnostics.verdict}
    return {
        "model": model.family,
        "data": {"source": model._table.source, "sha256": model._data.attrs.get("sha256")},
        "options": model.options,
        "priors": {name: prior.to_dict() for name, prior in model.priors.items()},
        "fit": run.settings.model_dump(exclude={"progress", "cores"}),
        "seed": run.settings.seed,
        "rows": asdict(model.rows),
        "classical": {"log_likelihood": None, "deviance": None} | result.statistics,
        "diagnostics": verdict | asdict(run.diagnostics),
        "warnings": result.warnings,
        "notes": model._table.notes + run.notes,
        "tables": result._written,
        "versions": run.versions,
        "timings": run.timings,
    }


def write_folder(
    result: Result, folder: Path, *, report: bool, overwrite: bool, extra: dict[str, Path] | None = None
) -> None:
    """`extra` files, by their path in the folder, are copied in with the rest."""
    require_free(folder, overwrite)
    with replacing_files(folder, earlier_output(folder)) as staging:
        (staging / "tables").mkdir()
        for name in result._written:
            write_csv(result.table(name), staging / "tables" / f"{name}.csv")
        result.save(staging / "fit.nc")
        if report:
            result.report(staging / "report.html")
        write_json(run_record(result), staging / "run.json")
        for name, source in (extra or {}).items():
            (staging / name).parent.mkdir(parents=True, exist_ok=True)
            (staging / name).write_bytes(source.read_bytes())


def earlier_output(folder: Path) -> list[Path]:
    """The files of an earlier run here. Left beside new ones, they would pass for part of the new run."""
    try:
        listed = json.loads((folder / "run.json").read_text(encoding="utf-8"))["tables"]
    except (OSError, ValueError, KeyError, TypeError):
        return []
    tables = [path.relative_to(folder) for path in folder.glob("tables/*.csv") if path.stem in listed]
    return [Path("fit.nc"), Path("report.html"), *tables]


def write_json(record: Any, path: Path) -> None:
    path.write_text(json.dumps(_strict(record), indent=2, ensure_ascii=False) + "\n", encoding="utf-8")


def _strict(value: Any) -> Any:
    """JSON has no NaN, infinity or NumPy types."""
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, dict):
        return {key: _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
