"""Whole commands with a warm cache and no report, against the time that importing PyMC and nutpie takes."""

import json
import sys
import tempfile
from pathlib import Path

from benchmarks.harness import Row, best_time, real_data, run_process

BIRTHPLACE = """
[options]
formula = "death_age ~ bpl_string"
birth_year = "byear"
window = [1988, 2005]
reference = { bpl_string = "Native Born White" }
"""
FRANCE = """
[where]
sex = "male"
[options]
ages = [0, 89]
years = [1946, 1981]
"""
BUNMD, HMD = ["censoc/bunmd_demo.csv"], ["hmd/FRATNP.Deaths_1x1.txt", "hmd/FRATNP.Exposures_1x1.txt"]
# The family, its files, the rest of its spec, the method, and the most times the import that it may take.
CASES = {
    "BUNMD birthplaces, ML": ("gompertz", BUNMD, BIRTHPLACE + 'age_rule = "midpoint"', "classical", 0.7),
    "BUNMD birthplaces, NUTS": ("gompertz", BUNMD, BIRTHPLACE, "nuts", 4),
    "French surface, Poisson ML": ("surface", HMD, FRANCE + 'estimator = "poisson"', "classical", 1.5),
    "French surface, NUTS": ("surface", HMD, FRANCE, "nuts", 10),
}


def _warm_time(family: str, files: list[str], rest: str, method: str) -> float:
    paths = [str(real_data() / name) for name in files]
    with tempfile.TemporaryDirectory() as folder:
        spec = Path(folder) / "spec.toml"
        spec.write_text(f'model = "{family}"\ndata = {json.dumps(paths if len(paths) > 1 else paths[0])}\n{rest}')
        flags = ["--out", Path(folder) / "out", "--method", method, "--seed", "1", "--no-report", "--overwrite"]
        # The first of these runs fills the cache.
        return best_time(lambda: run_process(sys.executable, "-m", "bayesmort", "fit", spec, *flags))


def whole_commands() -> list[Row]:
    rows = []
    for work, (*case, target) in CASES.items():
        ours, imports = _warm_time(*case), best_time(lambda: run_process(sys.executable, "-c", "import pymc, nutpie"))
        figures = f"{ours:.3g} s", f"Importing PyMC and nutpie: {imports:.3g} s", f"{ours / imports:.2f}×"
        rows.append(Row(f"Whole command: {work}", *figures, f"≤ {target:g}×", ours / imports <= target))
    return rows


BENCHMARKS = [whole_commands]
