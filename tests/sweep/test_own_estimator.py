"""A plain function of a design's data, and the designs that it can be given."""

import numpy as np
import pytest
from scipy import stats

import jaxtail as jt

PAIR = {"replicates": 40, "model": {"name": "gaussian", "rho": 0.6}, "design": {"rows": 400}}


def by_tau(data, settings):
    tau = stats.kendalltau(*data.values[: settings["first"]].T).statistic
    return {"rho": np.sin(np.pi * tau / 2), "reject": tau > 0.41}


def test_an_estimator_in_scipy_gets_the_data_its_settings_and_the_truth(tmp_path):
    plot = {"name": "power", "x": "estimator.first", "values": "reject"}
    config = PAIR | {"grid": {"estimator.first": [100, 400]}, "plots": [plot]}
    sweep = jt.run_sweep(config, tmp_path, estimator=by_tau)
    rows = sweep.summary().query("quantity == 'rho'")
    assert (rows.bias.abs() < 3 * rows.bias_se).all() and rows.sd.iloc[0] > 1.4 * rows.sd.iloc[1]
    (bars,) = jt.draw_sweep(sweep, "power").collections
    shares = sweep.summary().query("quantity == 'reject'")
    assert [np.ptp(bar[:, 1]) for bar in bars.get_segments()] == pytest.approx(4 * shares.mean_se)
    assert "CPU time" in str(sweep) and jt.run_sweep(config, tmp_path, estimator=by_tau, replicates=45).ok
    with pytest.raises(jt.InputError, match="other code"):
        jt.run_sweep(config, tmp_path, estimator=lambda data, _: by_tau(data, {"first": 50}))


def test_a_numerical_failure_is_counted_and_a_fault_stops_the_study(tmp_path):
    def fragile(data, settings):
        return {"x": 1 / float(data.values[0, 0] > 0.3)}

    assert 3 < jt.run_sweep(PAIR, tmp_path / "a", estimator=fragile).manifest["failed"] < 22
    with pytest.raises(KeyError):
        jt.run_sweep(PAIR, tmp_path / "b", estimator=by_tau)


def test_gaps_and_autoregression_leave_the_law_of_a_row_alone(tmp_path):
    def measure(data, settings):
        z = stats.norm.ppf(data.values)
        size = np.ma.masked_invalid(z.sum(axis=1))
        return {
            "rho": np.ma.corrcoef(np.ma.masked_invalid(z).T)[0, 1],
            "memory": np.ma.corrcoef(size[1:], size[:-1])[0, 1],
            "missing": np.isnan(z).mean(),
            "gaps": np.sum(np.diff(1 * np.isnan(z[:, 0])) == 1),
        }

    design = {"rows": 2000, "autoregression": 0.7, "missing": 0.2, "gap_rows": 60}
    found = jt.run_sweep(PAIR | {"design": design}, tmp_path, estimator=measure).results().mean(numeric_only=True)
    assert (
        [found.rho, found.memory, found.missing] == pytest.approx([0.6, 0.7, 0.2], abs=0.015)
        and found.gaps <= 8
        and found.missing == pytest.approx(0.2)
    )


def test_the_summary_names_its_levels_and_the_plan_counts_compiling(tmp_path):
    config = PAIR | {"estimator": {"method": "tail", "threshold": [0.8, 0.9]}}
    rows = jt.run_sweep(config, tmp_path, replicates=2).summary().query("quantity == 'eta1'")
    assert rows.threshold.tolist() == [0.8, 0.9]
    shapes = {"replicates": 1, "model": {"name": "hw"}, "grid": {"design.n_sites": [3, 4, 5]}}
    brief, long = (jt.plan_sweep(shapes, replicates=count) for count in (1, 1000))
    assert long.seconds > long.compile_seconds > 30
    assert 5 < brief.compile_seconds < long.compile_seconds / 2


@pytest.mark.headline
def test_a_trend_in_the_truth_is_found_through_gaps(tmp_path):
    formulas = {"formulas": "rho ~ year"}
    config = PAIR | {
        "model": PAIR["model"] | formulas | {"slopes": 0.3},
        "design": {"rows": 3000, "first_date": "2001-01-01", "missing": 0.1},
        "estimator": formulas | {"threshold": 0.85},
    }
    rows = jt.run_sweep(config, tmp_path, replicates=10).results()
    assert rows["reject_rho.year"].all() and rows["rho.year"].mean() == pytest.approx(0.3, abs=0.05)
    assert (rows["rho.year_true"] == 0.3).all()
