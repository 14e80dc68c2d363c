"""Every bundled example, through everything that is meant to work alike in all the families."""

import json

import arviz as az
import numpy as np
import pandas as pd
import pytest

import bayesmort as bm
from bayesmort.cli import main
from bayesmort.examples import example_paths
from tests.browser import inspect_page

pytestmark = [pytest.mark.sampling, pytest.mark.filterwarnings("ignore::bayesmort.BayesmortWarning")]


@pytest.fixture(scope="module", params=example_paths())
def folder(request, tmp_path_factory):
    out = tmp_path_factory.mktemp(request.param)
    with pytest.raises(SystemExit) as stopped:
        main(["example", request.param, "--out", str(out)])
    assert stopped.value.code == 0
    return out


@pytest.fixture(scope="module")
def fit(folder):
    return bm.load(folder / "fit.nc")


def test_it_converges_and_accounts_for_every_row(folder):
    record = json.loads((folder / "run.json").read_text())
    diagnostics, rows = record["diagnostics"], record["rows"]
    assert diagnostics["max_r_hat"] <= 1.01 and diagnostics["min_ess_bulk"] >= 400 and diagnostics["divergences"] == 0
    assert rows["read"] == rows["used"] + sum(rows["set_aside"].values())
    assert sorted(path.stem for path in folder.glob("tables/*.csv")) == sorted(record["tables"])


def test_the_written_spec_stands_alone(folder):
    with pytest.raises(SystemExit) as stopped:
        main(["check", str(next(folder.glob("*.toml")))])
    assert stopped.value.code == 0


def test_a_loaded_fit_gives_its_tables_again_from_its_draws(fit):
    afresh = bm.Fit(fit.model, fit._run, fit.idata)
    pd.testing.assert_frame_equal(afresh.summary(), fit.summary())
    assert "<table" in fit._repr_html_() and fit.model.title in fit.model._repr_html_()


def test_arviz_reads_it_and_agrees(fit):
    name = next(name for name in fit._headlines if fit.table(name)["mean"].notna().all())
    draws = fit.draws(name).to_numpy().reshape(4, 1000, -1)[..., 0]
    row = fit.table(name).iloc[0]
    assert (row["mean"], row["upper"]) == pytest.approx((draws.mean(), np.quantile(draws, 0.975)))
    assert max(float(r_hat.max()) for r_hat in az.rhat(fit.idata).data_vars.values()) <= 1.01


def test_the_checks_work(fit):
    assert {"prior", "likelihood", "finding"} <= set(fit.prior_sensitivity().columns)
    assert not fit.against_classical().explanation.str.startswith("unexplained").any()
    if fit.model._observations() is None:
        return
    fit.prior_predictive(draws=20), fit.posterior_predictive()
    assert {"prior", "prior_predictive", "posterior_predictive", "observed_data"} <= set(fit.idata.children)
    (observed,) = fit.idata["observed_data"].data_vars.values()
    assert fit.idata["posterior_predictive"][observed.name].shape == (4, 1000, *observed.shape)


def test_cross_validation_scores_each_observation(fit):
    if fit.model._observations() is None:
        with pytest.raises(bm.InputError, match="no likelihood"):
            bm.compare({"a": fit, "b": fit})
        return
    score = fit.loo()
    assert score.unit and score.p > 0
    assert score.elpd == pytest.approx(score.row_weights @ score.elpd_i.to_numpy())
    assert bm.compare({"a": fit, "b": fit})["elpd_diff"].tolist() == [0, 0]


def test_the_report_is_whole_and_fits_a_phone(folder):
    page = inspect_page(folder / "report.html")
    assert page["sections"] == ["findings", "estimates", "figures", "checks", "model", "data", "repeat"]
    assert page["images"] >= 2 and page["broken"] == page["fetched"] == page["scripts"] == 0
    assert page["overflow"] == {"360": 0, "1200": 0}
    assert "95% interval" in page["findings"] and " nan" not in page["text"]
    assert (folder / "report.html").stat().st_size < 3_000_000
