import math
import re

import numpy as np
import pytest

import bayesmort as bm
from bayesmort.report.tables import number
from tests.browser import chromium, inspect_page

WINDOW = {"birth_year": "byear", "window": (1988, 2005)}
LABELS = ["<script>alert(1)</script>", r"$\frac{$ & 5$", "=1+1", "a" * 300]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    deaths = bm.simulate.gompertz(4_000, seed=1).assign(kind=np.resize(["!base", *LABELS], 4_000))
    point = bm.GompertzModel(deaths, formula="death_age ~ kind", **WINDOW).classical()
    return point.write(tmp_path_factory.mktemp("labels"))


def test_users_text_stays_text(folder):
    page = inspect_page(folder / "report.html")
    assert all(label in page["text"] for label in LABELS)
    assert page["scripts"] == page["broken"] == 0 and page["overflow"] == {"360": 0, "1200": 0}


def test_the_page_prints(folder):
    chromium(f"--print-to-pdf={folder / 'report.pdf'}", (folder / "report.html").as_uri())
    assert 2 <= len(re.findall(rb"/Type\s*/Page\b", (folder / "report.pdf").read_bytes())) <= 10


@pytest.mark.sampling
@pytest.mark.filterwarnings("ignore::bayesmort.BayesmortWarning")
def test_thousands_of_groups_give_a_small_page_and_a_bad_fit_says_so_first(tmp_path):
    deaths = bm.simulate.gompertz(10_000, cohorts=[1910], county_effects=np.zeros(2_000), seed=1)
    model = bm.GompertzModel(deaths, formula="death_age ~ 1 + (1 | county)", slope="1 + (1 | county)", **WINDOW)
    path = model.sample(seed=1, chains=2, draws=50, tune=50, target_accept=0.8).report(tmp_path / "report.html")
    page = inspect_page(path)
    assert path.stat().st_size < 3_000_000 and "more rows are not shown" in page["text"]
    assert page["findings"].split("\n")[2].startswith("This fit has not converged")


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (82.0034, 0.31, "82.00"),
        (-0.19786, 0.0207, "−0.198"),
        (123456.7, 900, "123,457"),
        (math.nan, 1, ""),
        (2.0, math.nan, "2"),
        (0.0, math.nan, "0"),
        (0.54812, math.nan, "0.5481"),
    ],
)
def test_numbers_are_rounded_to_their_uncertainty(value, error, text):
    assert number(value, error) == text
