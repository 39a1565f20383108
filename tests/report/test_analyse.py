import json
import re
import shlex
from html.parser import HTMLParser
from types import SimpleNamespace

import jax
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, strategies as st
from scipy import stats
from typer.testing import CliRunner

import jaxtail as jt
from jaxtail.cli.main import app
from jaxtail.estimation.dependence_class import DEPENDENT, INDEPENDENT, UNDECIDED
from jaxtail.report import maxima
from jaxtail.report.analyse import _choose_threshold
from jaxtail.report.conclusion import Verdict, conclude, judge_class, rounded
from jaxtail.report.drift import drift_of
from jaxtail.report.findings import ClassEvidence, Trial
from jaxtail.report.margins import assess_margins

NAMES = ["<script>alert(1)</script>", '"><img src=x> $\\frac$']
CLASSES = st.sampled_from([DEPENDENT, INDEPENDENT, UNDECIDED])


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.targets, self.text = set(), [], ""
        self.feed(path.read_text())

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.targets += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


@given(st.lists(CLASSES, min_size=1, max_size=4), CLASSES, st.booleans())
def test_a_class_is_stated_only_if_nothing_contradicts_it(verdicts, model_free, is_close):
    table = pd.DataFrame({"threshold": 0.95 - np.arange(len(verdicts)) / 10, "estimate": 0.5, "dependence": verdicts})
    diagnosis = SimpleNamespace(dependence=model_free, is_close=is_close)
    votes = {*verdicts, *[model_free] * is_close} - {UNDECIDED}
    expected = verdicts[0] if len(votes) == 1 else UNDECIDED
    assert judge_class(ClassEvidence("δ", 0.5, table), 0.95, diagnosis)[0] == expected


@pytest.mark.parametrize(
    ("best", "passed", "start"),
    [
        ("a", True, "Even the rarest"),
        ("a", False, "No model fits"),
        ("a", None, "No model is"),
        (None, None, "No model c"),
    ],
)
def test_the_headline_says_when_no_model_fits(best, passed, start):
    comparison = SimpleNamespace(best=best, fits={"a": SimpleNamespace(model=jt.Gaussian())})
    assert conclude(Verdict(DEPENDENT, ""), comparison, [Trial("a", passed, "")], (passed and "a") or None, None)[
        0
    ].startswith(start)


def test_periods_have_two_figures():
    assert [rounded(x) for x in (0.1234, 99.7, 123456, np.inf, np.nan)] == ["0.12", "100", "120,000", "over 10⁹", "–"]


def test_seasons_and_trends_are_noticed():
    times, noise = pd.date_range("1990", "2019-12-31"), np.random.default_rng(0).normal(size=(10_957, 2))
    shifts = {"": 0 * times.month, "in July": times.month == 7, "rise over": (times.year - 1990) / 30}
    for words, shift in shifts.items():
        cautions = drift_of(jt.Dataset(noise + np.c_[shift], ("a", "b"), times), 0.95).told(None)
        assert [words in caution for caution in cautions] == [True] * bool(words)


def test_monthly_maxima_with_a_season_are_noticed():
    times = pd.date_range("1980", periods=480, freq="MS")
    values = np.random.default_rng(0).gumbel(size=(480, 3)) + 3 * np.c_[times.month.isin([6, 7, 8])]
    assert "seasonal" in drift_of(jt.Dataset(values, tuple("abc"), times), 0.0).seasons


@pytest.mark.parametrize(
    ("rows", "step", "reading", "expected"),
    [
        (180, None, {}, 0),
        (180, "D", {}, 0.8),
        (500, "MS", {}, 0),
        (500, "MS", {"thin": "30"}, 0.9),
        (9000, "D", {}, 0.95),
    ],
)
def test_the_route_suits_the_data(rows, step, reading, expected):
    times = step and pd.date_range("1950", periods=rows, freq=step)
    dataset = jt.Dataset(np.zeros((rows, 2)), ("a", "b"), times, reading=reading)
    assert _choose_threshold(dataset, None, False, dataset.rows_per_year) == expected


def test_a_record_too_short_for_tails_gets_a_caution():
    margins = assess_margins(jt.Dataset(np.random.default_rng(0).gumbel(size=(8, 2)), ("a", "b")), 0.0, 1.0)
    assert margins.cautions == ("No tail could be fitted at a, b.",) and "level" not in margins.sites


@pytest.mark.headline
def test_a_very_short_tail_gets_a_caution():
    values = stats.genpareto.ppf(np.c_[(np.arange(2000) + 0.5) / 2000], [-0.7, -0.3])
    margins = assess_margins(jt.Dataset(values, ("a", "b")), 0.9, 50.0)
    assert margins.sites.irregular.tolist() == [True, False] and "under -0.5 at a. " in margins.cautions[0]


def test_a_failed_test_is_not_called_a_tie():
    table = pd.DataFrame({"threshold": [0.0, 0.5], "estimate": [np.nan, 1.0], "dependence": [UNDECIDED, DEPENDENT]})
    assert "failed" in judge_class(ClassEvidence("", 0, table), 0.0, None).reasons


def test_bad_requests_are_refused_before_any_work(tmp_path):
    pd.DataFrame(np.random.default_rng(0).random((300, 3)), columns=list("abc")).to_csv(path := tmp_path / "data.csv")
    cases = {"overwrite the input": {"out": path}, "Leave out `threshold`": {"maxima": True, "threshold": 0.9}}
    cases |= {"Give their coordinates": {"maxima": True}}
    cases |= {"Leave out `rows_per_year`": {"block": "year", "rows_per_year": 365}}
    cases |= {"Unknown column": {"columns": np.array(["a", "z"])}}
    for message, options in cases.items():
        with pytest.raises(jt.InputError, match=message):
            jt.analyse(path, **options)


@pytest.mark.headline
def test_a_report_of_maxima_is_right_inert_and_reproducible(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(maxima, "PAIR_MODELS", ("logistic", "inverted-logistic"))
    monkeypatch.setattr(maxima, "_THRESHOLDS", (0.0,))
    u = jt.simulate("logistic", rows=500, fix={"alpha": 0.5}).values
    pd.DataFrame(30 - 5 * np.log(-np.log(u)), pd.Index(range(1501, 2001), name="year"), NAMES).to_csv("my data.csv")
    found = jt.analyse(tmp_path / "my data.csv", out="report.html", units="<b>mm", margins="gev")

    assert (found.threshold, found.dependence, found.adequate) == (0, DEPENDENT, "logistic")
    assert found.comparison.fits["logistic"].settings.margins == "gev"
    row = found.risks.query("model == 'logistic' and site_return_period == 100 and at_least == 2").iloc[0]
    assert row.lower < 1 / (1 - 2 * 0.99 + 0.99**2**0.5) < row.upper < 1.3 * row.lower
    assert found.margins.sites.level.to_numpy() == pytest.approx(30 - 5 * np.log(-np.log(0.99)), rel=0.1)

    page = Page(tmp_path / "report.html")
    assert page.tags.isdisjoint({"script", "link", "iframe"}) and "<b>mm" in page.text
    assert all(name in page.text for name in NAMES) and "Joint extremes in my data.csv" in page.text
    assert all(re.match("#|data:image/png", target) for target in page.targets)
    assert page.text.index(found.headline) < page.text.index("Joint risks")
    assert "<script" not in found._repr_html_()

    first = (tmp_path / "report.html").read_bytes()
    (tmp_path / "report.html").unlink()
    result = CliRunner().invoke(app, [*shlex.split(found.command, comments=True)[1:], "--json"], catch_exceptions=False)
    assert json.loads(result.stdout)["headline"] == found.headline
    assert (tmp_path / "report.html").read_bytes() == first


@pytest.mark.slow
def test_a_report_of_exceedances_opens_with_the_risk_at_all_the_sites(tmp_path):
    truth = jt.HuserWadsworth(0.6, correlation=jt.PoweredExponential(0.5))
    data = jt.simulate(truth, 8, rows=2000, seed=5)
    found = jt.analyse(data, out=tmp_path / "report.html", most_sites=5, rows_per_year=100)
    assert found.risk_sites == data.names and set(found.risks.model) == {"auto"}
    assert re.match(r"At least 4 of the 8 sites pass their 100-year .*within a factor of \d", found.headline)
    row = found.risks.query("site_return_period == 100 and at_least == 4").iloc[0]
    exact = jt.exceedance_probability(jax.random.key(0), truth, np.full(8, 0.9999), 4, data.sites.coords)
    assert row.lower < 0.01 / np.exp(exact.log_probability) < row.upper and rounded(row.return_period) in found.headline
    page = Page(tmp_path / "report.html").text
    assert page.index(found.headline) < page.index("Joint risks") and "than distance explains" in page


@pytest.mark.slow
def test_wavesurge_is_undecided(shared_data):
    found = jt.analyse(shared_data / "wavesurge.csv")
    assert found.dependence == UNDECIDED and "cannot decide" in found.headline
    counted = found.risks.dropna(subset="seen")
    assert (abs(counted.seen - counted.expected) < 1 + 3 * counted.expected**0.5).all()


@pytest.mark.slow
def test_variables_with_no_coordinates_get_a_report(shared_data, tmp_path):
    found = jt.analyse(shared_data / "leeds_winter.csv", out=tmp_path / "report.html")
    assert found.headline.startswith("At least 3 of the 5") and len(found.comparison.fits["hw"].data.names) == 2
    assert "two variables that are most often extreme together" in Page(tmp_path / "report.html").text
