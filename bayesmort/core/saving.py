"""The saved form of a result: one NetCDF file, with no pickle and no code. docs/architecture.md gives the format."""

import io
import json
import warnings
from collections.abc import Sequence
from dataclasses import asdict
from os import PathLike
from pathlib import Path
from typing import Any

import h5netcdf
import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.core.atomic import replacing
from bayesmort.core.errors import BayesmortWarning, InputError, suggestion
from bayesmort.core.result import ClassicalResult, Result, Run
from bayesmort.core.terms import Term
from bayesmort.families import model_class
from bayesmort.inference.diagnostics import Diagnostics
from bayesmort.inference.settings import Settings

FORMAT_VERSION = 1
_OURS = "bayesmort"


def to_tree(result: Result) -> xr.DataTree:
    """Everything about a result, as plain arrays and JSON."""
    model, run = result.model, result._run
    frames = {"data": model._table.touched()} | {f"table_{name}": result.table(name) for name in result._written}
    description = {
        "family": model.family,
        "options": model.options,
        "priors": {name: prior.to_dict() for name, prior in model.priors.given.items()},
        "terms": {term.name: term.columns for term in model._terms},
        "data": model._data.attrs,
        "run": {**vars(run), "settings": run.settings.model_dump(), "diagnostics": asdict(run.diagnostics)},
    }
    idata = getattr(result, "idata", xr.DataTree())
    groups = {str(name): node.to_dataset() for name, node in idata.children.items()}
    groups[_OURS] = xr.Dataset({name: (f"{name}_bytes", _to_parquet(frame)) for name, frame in frames.items()})
    text = json.dumps(description, default=lambda value: value.tolist() if hasattr(value, "tolist") else str(value))
    groups["/"] = xr.Dataset(attrs={"bayesmort_format": FORMAT_VERSION, "bayesmort_description": text})
    return xr.DataTree.from_dict(groups)


def save(result: Result, path: str | PathLike[str]) -> None:
    tree = to_tree(result)
    with replacing(path) as temporary:
        # Wherever Dask is installed, xarray's writer imports it, which takes longer than a whole classical fit.
        with h5netcdf.File(temporary, "w") as file:
            file.attrs.update(tree.attrs)
            group = file.create_group(_OURS)
            for name, content in tree[_OURS].data_vars.items():
                group.dimensions[content.dims[0]] = content.size
                group.create_variable(name, content.dims, data=content.to_numpy())
        if len(tree.children) > 1:
            tree.drop_nodes(_OURS).to_netcdf(temporary, mode="a", engine="h5netcdf")


def load(path: str | PathLike[str], *, terms: Sequence[Term] = ()) -> Result:
    """Open a saved fit or classical result. The original data file is not needed.

    Draws, tables, plots and the report need no code. To sample again a model with terms of your own, or to draw
    from its prior, pass the same `terms`.
    """
    if not Path(path).is_file():
        raise InputError(f"There is no file {path}. A fit is the file fit.nc in an output folder.")
    try:
        tree = xr.load_datatree(path, engine="h5netcdf")
    except (OSError, ValueError, KeyError, RuntimeError):
        raise InputError(f"{path} is not a NetCDF file, or is damaged. Fit the model again.") from None
    version = tree.attrs.get("bayesmort_format")
    if not isinstance(version, int | np.integer):
        raise InputError(f"{path} was not saved by bayesmort. Open other NetCDF files with xarray.")
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, and this bayesmort reads up to {FORMAT_VERSION}. Upgrade bayesmort."
        )
    try:
        return from_tree(tree, terms)
    except InputError:
        raise
    except (KeyError, TypeError, ValueError, OSError) as error:
        raise InputError(f"{path} is incomplete or damaged ({error!r}). Fit the model again.") from error


def from_tree(tree: xr.DataTree, terms: Sequence[Term] = ()) -> Result:
    description = json.loads(tree.attrs["bayesmort_description"])
    frames = {
        str(name): pd.read_parquet(io.BytesIO(x.to_numpy().tobytes())) for name, x in tree[_OURS].data_vars.items()
    }
    data = frames.pop("data")
    data.attrs = description["data"]
    with warnings.catch_warnings():
        # They were given when the model was first made, and are still in `warnings`.
        warnings.simplefilter("ignore", BayesmortWarning)
        keywords = {"priors": description["priors"], "terms": _with_code(description["terms"], terms)}
        model = model_class(description["family"])(data, **description["options"], **keywords)
    stored = description["run"]
    run = Run(
        **stored | {"settings": Settings(**stored["settings"]), "diagnostics": Diagnostics(**stored["diagnostics"])}
    )
    tables = {name.removeprefix("table_"): frame for name, frame in frames.items()}
    if run.settings.method == "classical":
        return ClassicalResult(model, run, tables)

    from bayesmort.core.fit import Fit

    idata = xr.DataTree.from_dict({name: node.to_dataset() for name, node in tree.children.items() if name != _OURS})
    return Fit(model, run, idata, tables)


def _with_code(saved: dict[str, list[str]], given: Sequence[Term]) -> list[Term]:
    for term in given:
        if saved.get(term.name) != term.columns:
            raise InputError(f"The fit has no term '{term.name}' by {term.by}. {suggestion(term.name, saved)}")
    builders = {term.name: term.build for term in given}
    return [Term(name, by, builders.get(name)) for name, by in saved.items()]


def _to_parquet(frame: pd.DataFrame) -> np.ndarray:
    def storable(values: Any) -> Any:
        # Parquet wants one type in a column, and a spreadsheet's labels may mix numbers with text.
        return values.map(str, na_action="ignore") if "mixed" in pd.api.types.infer_dtype(values) else values

    stored = frame.rename(columns=str)
    stored.attrs = {}
    for name in stored.columns:
        stored[name] = storable(stored[name])
    if stored.index.nlevels == 1:
        stored.index = storable(stored.index)
    return np.frombuffer(stored.to_parquet(compression="zstd"), dtype=np.uint8)
