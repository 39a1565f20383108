"""`cross_validate` with a refit. The data have the shape of test_after_the_fit's, so the two share a compilation."""

import json
from dataclasses import replace

import numpy as np
import pytest
from typer.testing import CliRunner

import jaxtail as jt
from jaxtail.analysis.analysis import Analysis
from jaxtail.cli.main import app
from jaxtail.io.csv_output import write_data

pytestmark = pytest.mark.headline
THRESHOLDS = [0.9, 0.95, 0.9, 0.93, *[0.95] * 8]


@pytest.fixture(scope="module")
def data():
    data = jt.simulate("gaussian", 12, fix={"range": 0.5}, seed=3)
    return replace(data, values=-10 * np.log1p(-data.values))


@pytest.fixture(scope="module")
def fit(data):
    return jt.fit(data, model="gaussian", threshold=THRESHOLDS, precision=0.3)


def test_a_site_is_scored_by_a_fit_that_never_saw_it(fit, data):
    result, others = jt.cross_validate(fit, data, refit=True), data.names[:1] + data.names[2:]
    alone = jt.fit(data, columns=others, model="gaussian", threshold=THRESHOLDS[:1] + THRESHOLDS[2:], precision=0.3)
    assert result.refits["s02"] == pytest.approx(alone.params, rel=1e-6) and alone.params != pytest.approx(fit.params)
    by_hand = jt.cross_validate(replace(fit, model=alone.model), data)
    assert result.crps["s02"] == pytest.approx(by_hand.crps["s02"], rel=1e-6) and not by_hand.refits
    with pytest.raises(jt.InputError, match="other values"):
        jt.cross_validate(fit, replace(data, values=data.values[::-1]), refit=True)
    three = replace(fit, data=replace(fit.data, names=data.names[:3]), scales=fit.scales[:3])
    three = replace(three, settings=replace(fit.settings, threshold=0.95))
    with pytest.raises(jt.InputError, match="too few pairs"):
        jt.cross_validate(three, data, refit=True)


def test_a_failed_refit_has_no_score(fit, data, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    jt.save_fit("fit.json", fit)
    write_data("a.csv", data)
    failure = replace(fit, status="not_converged")
    monkeypatch.setattr(Analysis, "run", lambda self: fit if "s03" in self.dataset.names else failure)
    result = CliRunner().invoke(app, "crps a.csv --fit fit.json --refit --json", catch_exceptions=False)
    printed = json.loads(result.stdout)
    assert (result.exit_code, printed["crps"]["s03"], printed["refits"]["s03"]) == (1, None, None)
    assert "s03 (not_converged)" in " ".join(printed["notes"]) and printed["crps"]["s04"] > 0
    monkeypatch.setattr(Analysis, "run", lambda self: failure)
    with pytest.raises(jt.FitError):
        jt.cross_validate(fit, data, refit=True)
