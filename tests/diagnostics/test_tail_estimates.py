import json
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, strategies as st
from scipy import integrate, optimize, stats

import jaxtail as jt
from jaxtail.diagnostics.eta import pc_log_prior, pc_rate
from jaxtail.diagnostics.pair_table import pair_table

REFERENCE = json.loads((Path(__file__).parents[1] / "reference" / "diagnostics.json").read_text())
ROWS = 4000
estimate_eta = jax.jit(jt.estimate_eta)


def gaussian(rho, sites=2, rows=ROWS):
    rng = np.random.default_rng(0)
    return rho**0.5 * rng.normal(size=(rows, 1)) + (1 - rho) ** 0.5 * rng.normal(size=(rows, sites))


def test_chi_and_chi_bar_match_evd(shared_data):
    expected = pd.DataFrame(REFERENCE["chi_wavesurge"])
    found = jt.tail_dependence(shared_data / "wavesurge.csv", expected.u)
    assert found[["chi", "chi_bar"]].to_numpy() == pytest.approx(expected[["chi", "chibar"]].to_numpy(), abs=1e-7)
    assert (found.chi_lower < found.chi).all() and (found.chi_bar < found.chi_bar_upper).all()


def test_gpd_fits_match_evd(shared_data):
    found = jt.threshold_stability(shared_data / "wavesurge.csv", [0.9, 0.95]).set_index(["site", "quantile"])
    for case in REFERENCE["gpd_wavesurge"]:
        row = found.loc[case["var"], case["q"]]
        assert (row.level, row.exceedances) == pytest.approx((case["threshold"], case["n_exceed"]))
        assert (row.scale, row["shape"], row.loglik) == pytest.approx(
            [case[k] for k in ("scale", "shape", "loglik")], abs=1e-3
        )
        assert (row.scale_se, row.shape_se) == pytest.approx((case["se_scale"], case["se_shape"]), rel=0.01)


@pytest.mark.parametrize("case", REFERENCE["heffernan_tawn"], ids=lambda case: case["given"])
def test_conditional_fits_match_texmex(shared_data, case):
    found = jt.conditional_extremes(
        shared_data / f"{case['data']}.csv", case["given"], threshold=case["quantile"], ties="max"
    )
    assert len(found.residuals) == case["exceedances"]
    for site, expected in case["fits"].items():
        assert found.table.set_index("site").loc[site, list(expected)].to_dict() == pytest.approx(expected, abs=0.005)


def test_eta_against_a_general_optimiser():
    u = stats.norm.cdf(gaussian(0.5))
    t = np.sort(1 / (1 - u.min(axis=1)))
    r, found = t[-400:] / t[-401], estimate_eta(u, 0.9, 1000.0)

    def best(density, start, bounds):
        def loss(p):
            return -np.sum(np.log(np.maximum(density(*p), 1e-300)))

        return optimize.minimize(loss, start, bounds=bounds, method="Nelder-Mead", options={"xatol": 1e-6}).x

    def hill(eta):
        return r ** (-1 / eta - 1) / eta

    assert found.eta1 == pytest.approx(np.log(r).mean())
    with_prior = best(lambda eta: hill(eta) * np.exp(float(pc_log_prior(eta, 7.409)) / 400), [0.7], [(0.1, 1)])
    assert found.eta1_map == pytest.approx(with_prior[0], abs=1e-4)
    eta2, p = best(lambda eta, p: (1 - p) * hill(eta) + p * hill(0.5), [0.7, 0.1], [(0.5, 1), (-5, 1)])
    eta3, scale = best(lambda eta, scale: stats.genpareto.pdf(r - 1, eta, 0, scale), [0.7, 1], [(0, 1), (0.01, 9)])
    assert (found.eta2, found.eta3) == pytest.approx((eta2, eta3), abs=0.002)
    x, at_x = 1000 / t[-401], 1000 * 0.1
    survivals = x ** (-1 / found.eta1), (1 - p) * x ** (-1 / eta2) + p / x**2, stats.genpareto.sf(x - 1, eta3, 0, scale)
    assert (found.chi1, found.chi2, found.chi3) == pytest.approx(at_x * np.array(survivals), rel=0.02)


def test_the_prior_has_its_rate_and_mass():
    assert pc_rate() == pytest.approx(7.409, abs=1e-3)
    eta = np.linspace(0.5, 1, 2001)
    assert integrate.simpson(np.exp(pc_log_prior(eta, pc_rate())), x=eta) == pytest.approx(0.99, abs=1e-6)


@pytest.mark.parametrize("rho", [0.2, 0.6])
def test_the_two_term_prior_against_a_general_optimiser(rho):
    u = stats.norm.cdf(gaussian(rho))
    t = np.sort(1 / (1 - u.min(axis=1)))
    grid = np.geomspace(1, 1e9, 2001)

    def loss(values):
        """The second term's weight p has no bound as η nears 1/2, so the search is over the density at r = 1."""
        eta, start = values
        p = (start - 1 / eta) / (2 - 1 / eta)
        at_data, f = ((1 - p) * r ** (-1 / eta - 1) / eta + 2 * p / r**3 for r in (t[-400:] / t[-401], grid))
        if f.min() <= 0:
            return np.inf
        divergence = integrate.simpson(grid * f * np.log(f * grid**2), x=np.log(grid))
        return 7.409 * np.sqrt(2 * divergence) - np.log(at_data).sum()

    expected = optimize.minimize(loss, [0.7, 1.4], bounds=[(0.5001, 1), (0, 2)], method="Nelder-Mead").x[0]
    found = estimate_eta(u, 0.9, 1000.0).eta2_map
    assert found == pytest.approx(expected, abs=0.002) and found < 0.95


@given(st.floats(0, 1))
def test_the_constraints_hold(rho):
    found = estimate_eta(stats.norm.cdf(gaussian(rho)), 0.9, 1000.0)
    assert 0 < found.eta1 <= found.eta1_map + 1e-5 <= 1.0001 and 0.5 <= found.eta2 <= 1 and 0 < found.eta3 <= 1
    assert all(0 <= chi <= 1 for chi in found[-3:])


def test_the_table_ignores_row_order_and_reports_gaps_and_ties():
    values = np.round(gaussian(0.6, 5), 1)
    values[100:, 3], values[:, 4] = np.nan, np.maximum(values[:, 4], 2.3)
    table, shuffled = (
        pair_table(jt.read_data(x), 0.95, 1e4) for x in (values, np.random.default_rng(0).permutation(values))
    )
    pd.testing.assert_frame_equal(table, shuffled, atol=1e-5)
    assert list(table.status[[0, 2]]) == ["ok", "too few exceedances"] and np.isnan(table.eta1[2])
    assert table.spearman[0] == pytest.approx(stats.spearmanr(values[:, :2]).statistic)
    values[:, 4] = np.maximum(values[:, 4], 3.1)
    assert pair_table(jt.read_data(values), 0.95, 1e4).status[3] == "threshold in a tie"


def test_algorithm_1_agrees_with_the_integral_and_the_truth():
    values = gaussian(0.8, 3, rows=16_000)
    fit = jt.conditional_extremes(values, "site1", threshold=0.9, extrapolate_to=200, replicates=30)
    draws = fit.simulate(200, 100_000)
    assert draws.site1.min() == pytest.approx(stats.norm.isf(1 / 200), abs=0.15)
    level = np.quantile(values[:, 1], 1 - 1 / 200)
    assert np.mean(draws.site2 > level) == pytest.approx(fit.table.chi[0], abs=0.04)
    truth = 200 * stats.multivariate_normal(cov=[[1, 0.8], [0.8, 1]]).cdf([stats.norm.ppf(1 / 200)] * 2)
    chi, lower, upper = fit.table.loc[0, ["chi", "chi_lower", "chi_upper"]]
    assert lower < chi < upper and abs(chi - truth) < 3 * (upper - lower) / 3.92
    assert fit.quantiles(200).loc["site2", 0.5] == pytest.approx(0.8 * stats.norm.isf(1 / 200), abs=0.15)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "truth", "rows", "resembles"),
    [
        ("smith", {"cov11": 0.1}, 20_000, "Smith"),
        ("gaussian", {"range": 1.0}, 20_000, None),
        ("gaussian", {"range": 1.0}, 250, None),
    ],
)
def test_diagnose_finds_the_class(model, truth, rows, resembles):
    result = jt.diagnose(jt.simulate(model, 8, rows=rows, fix=truth))
    classes = {"smith": "asymptotic dependence", "gaussian": "asymptotic independence"}
    assert result.dependence == (classes[model] if rows > 1000 else "undecided"), result
    assert resembles in (None, result.resembles)


def test_design_quantiles_of_the_north_sea():
    margin = {"years": 100, "rows_per_year": 30.11, "level": 6.66, "rate": 0.5, "scale": 2.48, "shape": -0.23}
    assert jt.design_quantiles([0.1, 0.9], 1.0, **margin) == pytest.approx(15.44, abs=0.005)
    assert jt.design_quantiles(0.5, 0.8, **margin) == pytest.approx(13.8, abs=0.05)


def test_storms_end_at_quiet_rows_and_at_breaks_in_the_dates():
    days = pd.date_range("2000-01-01", periods=10).append(pd.date_range("2001-01-01", periods=10))
    a = np.array([0, 5, 0, 7, 0, 0, 0, 0, 0, 6, 8, 0, 0, 0, 0, 0, 0, 0, 0, 0.5])
    frame = pd.DataFrame({"a": a, "b": np.arange(20.0)[::-1] + 0.5}, days)
    peaks = jt.storm_peaks(frame, threshold=0.8, gap=2, at="a")
    assert peaks.values.tolist() == [[7, 18.5], [6, 10.5], [8, 9.5]]
    assert list(peaks.times) == list(days[[3, 9, 10]])


@pytest.mark.slow
def test_gpd_return_level_intervals_cover():
    values = stats.genpareto.rvs(0.1, size=(1000, 300), random_state=0)
    table, truth = jt.return_levels(values, 50, threshold=0.9, rows_per_year=40), stats.genpareto.isf(1 / 2000, 0.1)
    assert 0.91 < ((table.lower < truth) & (truth < table.upper)).mean() < 0.99
    with pytest.raises(jt.InputError, match="time scale"):
        jt.return_levels(values, 50, threshold=0.9)


def test_errors_from_a_very_short_tail_are_flagged():
    values = stats.genpareto.ppf(np.c_[(np.arange(2000) + 0.5) / 2000], [-0.7, -0.3])
    assert jt.threshold_stability(values, [0.9]).irregular.tolist() == [True, False]
