"""`auto` and the other fits to events, as a user meets them."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from typer.testing import CliRunner

import jaxtail as jt
from jaxtail.cli.main import app
from jaxtail.estimation.by_events import residuals

pytestmark = pytest.mark.headline
MATRIX = np.array([[1, 0.85, 0.3], [0.85, 1, 0.5], [0.3, 0.5, 1]])


def run(*words):
    result = CliRunner().invoke(app, [*map(str, words)], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout) if "--json" in words else result.output


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Three Gaussian variables with no sites, over twelve years, with a tenth of the values missing."""
    folder, rng = tmp_path_factory.mktemp("auto"), np.random.default_rng(0)
    values = np.where(rng.random((4383, 3)) < 0.1, np.nan, rng.multivariate_normal(np.zeros(3), MATRIX, 4383))
    pd.DataFrame(values, pd.date_range("2000", periods=4383, name="date"), list("abc")).to_csv(folder / "data.csv")
    jt.save_fit(folder / "fit.json", jt.fit(folder / "data.csv", model="auto"))
    return folder


def test_plain_variables_get_their_true_risk(folder):
    fit, z = jt.load_fit(folder / "fit.json"), special.ndtri(0.999)
    assert [member.model for member in fit.members] == [member.name for member in fit.model.members]
    assert sum(member.weight for member in fit.members) == pytest.approx(1) and "has the most weight" in str(fit)
    both = jt.risk(fit, columns="a,b", quantile=0.999)
    assert (
        both.ok
        and both.probability.lower
        < stats.multivariate_normal(cov=MATRIX[:2, :2]).cdf([-z, -z])
        < both.probability.upper
    )
    assert both.probability.value == pytest.approx(sum(x.weight * x.probability for x in both.members))
    assert both.record_lengths == pytest.approx(1 / (4383 * both.probability.value)) and "conditional-empirical" in str(
        both
    )
    quiet = jt.risk(fit, quantile=0.99, below={"c": 0.8}).probability
    signs, z = np.array([-1, -1, 1]), special.ndtri([0.99, 0.99, 0.8])
    assert quiet.lower < stats.multivariate_normal(cov=MATRIX * np.outer(signs, signs)).cdf(signs * z) < quiet.upper
    assert jt.risk(fit, quantile=[0.99, 0.99, 0.8], below="c").probability == quiet


def test_a_saved_fit_is_saved_again_unchanged_and_refuses_damage(folder, tmp_path):
    jt.save_fit(tmp_path / "again.json", jt.load_fit(folder / "fit.json"))
    text = (folder / "fit.json").read_text()
    assert (tmp_path / "again.json").read_text() == text
    edits = {
        "cannot be unpacked": lambda x: x["components"][0]["constants"]["correlation.values"].update(zlib="AAAA"),
        "cannot be unpacked|one correlation": lambda x: x["refits"][0]["constants"]["correlation.values"].update(
            shape=[2]
        ),
        "no array called": lambda x: x["constants"].update(name=1.0),
        "weight each": lambda x: x["components"].pop(),
        "refits must be there": lambda x: x.pop("refits"),
        "no part of the model": lambda x: x["refits"][0].update(model="student"),
        "members must have": lambda x: x["members"][0].update(weight=1.0),
    }
    for message, edit in edits.items():
        edit(record := json.loads(text))
        (tmp_path / "bad.json").write_text(json.dumps(record))
        with pytest.raises(jt.InputError, match=message):
            jt.load_fit(tmp_path / "bad.json")


def test_many_questions_and_the_curve_on_the_command_line(folder, tmp_path):
    fit, asked = folder / "fit.json", tmp_path / "questions.csv"
    asked.write_text('at_least,columns,below,quantile\n2,,,\nall,"a,b",c=0.8,0.99\n')
    answers = run("risk", fit, "--questions", asked, "--return-period", 10, "--json")["answers"]
    assert [(x["at_least"], len(x["sites"]), len(x["below"])) for x in answers] == [(2, 3, 0), (2, 2, 1)]
    run(
        "risk", fit, "--curve", "--return-period", 10, "--plot", tmp_path / "curve.png", "--out", tmp_path / "curve.csv"
    )
    curve = pd.read_csv(tmp_path / "curve.csv")
    assert curve.probability[1] == pytest.approx(answers[0]["probability"]["value"], rel=0.03)
    assert curve.probability.sum() == pytest.approx(3 / 3652.5, rel=0.02)  # the mean number of exceedances
    asked.write_text("at_least,columns,quantile\n1,a,0.9\n4,,0.9\n")
    with pytest.raises(jt.InputError, match="Question 2"):
        run("risk", fit, "--questions", asked)


def test_what_needs_a_likelihood_says_so(folder):
    for analysis in jt.bootstrap, jt.dependence_test, jt.predict, jt.cross_validate:
        with pytest.raises(jt.InputError, match=r"bootstrap|likelihood|predict"):
            analysis(folder / "fit.json", folder / "data.csv")


def test_validating_and_comparing(folder, tmp_path):
    data, plot = folder / "data.csv", tmp_path / "backtest.png"
    result = run("validate", data, "--model", "gaussian", "--per-pair", "--out", plot, "--json")
    assert "years" in result["held_out"] and result["factor"] < 1.5 and plot.stat().st_size
    jt.save_fit(tmp_path / "fit.json", jt.fit(data, model="gaussian", per_pair=True))
    again = run("validate", data, "--fit", tmp_path / "fit.json", "--json")
    assert again["score"] == pytest.approx(result["score"], rel=0.02)
    ranking = run("compare", data, "--models", "gaussian,hw", "--per-pair", "--json")["ranking"]
    assert {rank["model"]: rank["score"] for rank in ranking}["gaussian"] == pytest.approx(result["score"])


def test_a_short_record_gets_equal_weights_and_a_failed_member_is_left_out(folder, monkeypatch):
    def fail(record, family):
        raise jt.InputError("It could not.")

    monkeypatch.setattr(residuals, "fit_residuals", fail)
    data = jt.read_data(folder / "data.csv")
    fit = jt.fit(replace(data, values=np.where(np.arange(4383)[:, None] < 150, data.values, np.nan)), model="auto")
    assert [(x.weight, x.score) for x in fit.members] == [(pytest.approx(1 / 3), None)] * 3 + [(0, None)]
    of_time, of_member, of_weights, *_ = fit.notes
    assert of_member == "conditional-empirical is left out. It could not." and "equal weights" in of_weights
    assert "can have no model of time" in of_time
    assert "LEFT OUT" in str(fit) and len(jt.risk(fit, quantile=0.99).members) == 3


@pytest.mark.slow
def test_a_mixture_is_simulated_and_checked(folder):
    fit = jt.load_fit(folder / "fit.json")
    rows = jt.simulate(fit, rows=100_000)
    seen = np.mean((rows.values > 0.95).sum(axis=1) >= 2)
    assert rows.names == ("a", "b", "c") and seen == pytest.approx(
        jt.risk(fit, 2, quantile=0.95).probability.value, rel=0.08
    )
    assert jt.check(fit, folder / "data.csv", replicates=39).p_value > 0.05
