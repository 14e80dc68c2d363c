"""A template of 100,000 cells, fitted classically."""

import time

import numpy as np
import pandas as pd

import bayesmort as bm
from benchmarks.harness import Row, run_function

LEVELS = {"study": 10, "region": 25, "income": 5, "smoking": 2, "sex": 2, "age": 20}
FORMULA = "~ study + region + income * smoking + smoking * sex + sex * poly(age, 3)"
MOST_MEGABYTES = 1000


def _tables(complete: bool) -> pd.DataFrame:
    """Simulated. Unless they are complete, each study sums over two of the four other factors beside age."""
    generator = np.random.default_rng(1)
    codes = pd.MultiIndex.from_product(map(range, LEVELS.values()), names=list(LEVELS)).to_frame(index=False)
    effects = sum(generator.normal(0, 0.15, LEVELS[name])[codes[name]] for name in list(LEVELS)[:-1])
    odds = np.exp(-9 + 0.4 * codes["age"] + effects)
    cells = pd.DataFrame({name: name + codes[name].astype(str) for name in LEVELS})
    cells["age"] = [f"{5 * band}-{5 * band + 4}" for band in codes["age"]]
    cells["deaths"] = generator.binomial(2000, odds / (1 + odds))
    cells["survivors"] = 2000 - cells["deaths"]
    if complete:
        return cells
    for offset, name in enumerate(["region", "income", "smoking", "sex"]):
        cells[name] = cells[name].mask((codes["study"] + offset) % 4 < 2)
    return cells.groupby(list(LEVELS), dropna=False, as_index=False).sum()


def fit(complete: int) -> str:
    """From the table to every cell's probability of death, with its standard error."""
    data = _tables(bool(complete))
    start = time.perf_counter()
    point = bm.TablesModel(data, formula=FORMULA).classical()
    cells = len(point.table("death_probability"))
    assert point.diagnostics.converged and cells == 100_000
    return f"{len(data)} {len(point.table('coef'))} {time.perf_counter() - start}"


def large_template() -> list[Row]:
    """Once through margins, and once with a row for every cell."""
    found = []
    for complete in (0, 1):
        usage = run_function(fit, complete)
        rows, terms, seconds = map(float, usage.output.split())
        work = f"Tables ML: 100,000 cells, {rows:,.0f} rows, {terms:.0f} coefficients"
        ours = f"{seconds:.1f} s, {usage.megabytes:,.0f} MB"
        found.append(Row(work, ours, target="under 1 GB", met=usage.megabytes < MOST_MEGABYTES))
    return found


BENCHMARKS = [large_template]
