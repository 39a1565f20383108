import pytest

import jaxtail as jt

# Estimates with their standard errors, and the log-likelihood with its own error, from an independent fit of ranks.
VICTORIA = {
    10: ({"delta": (0.3670, 0.008), "range": (659.5, 44), "smooth": (0.6306, 0.015)}, (6313.4, 0.3)),
    40: ({"delta": (0.4435, 0.0045), "range": (337, 10), "smooth": (0.761, 0.006)}, (58_605, 5)),
}


@pytest.mark.slow
@pytest.mark.parametrize("count", [10, 40])
def test_victoria(shared_data, count):
    data = jt.read_data(shared_data / "victoria_rain.csv", shared_data / "victoria_rain_sites.csv")
    fit = jt.fit(data, columns=data.names[:count], margins="rank")
    estimates, (loglik, error) = VICTORIA[count]
    for name, (value, se) in estimates.items():
        assert fit.params[name] == pytest.approx(value, abs=0.3 * se)
        assert fit.hessian_se[name] == pytest.approx(se, rel=0.15)
    assert fit.loglik == pytest.approx(loglik, abs=3 * (error**2 + fit.loglik_mc_se**2) ** 0.5)
    assert fit.dependence == "asymptotic independence"
    if count == 10:  # With 900 exceedances a site, ranks have little bias left to remove.
        smoothed = jt.fit(data, columns=data.names[:count])
        assert all(abs(smoothed.params[name] - value) < fit.se[name] for name, value in fit.params.items())


@pytest.mark.slow
def test_wavesurge_has_two_maxima_in_opposite_classes(shared_data):
    for seed in range(3):
        fit = jt.fit(shared_data / "wavesurge.csv", margins="rank", seed=seed)
        assert (fit.status, fit.on_boundary, fit.dependence) == ("boundary", ("delta",), "undecided")
        assert fit.params == pytest.approx({"delta": 0, "rho": 0.668}, abs=0.003)
        assert fit.loglik == pytest.approx(-198.778, abs=0.02)
        (rival,) = fit.rivals
        assert rival.params == pytest.approx({"delta": 0.55, "rho": -1}, abs=0.02)
        assert rival.loglik == pytest.approx(-199.07, abs=0.05)
        assert "another maximum" in str(fit)


@pytest.mark.slow
@pytest.mark.parametrize("model", ["hw", "gaussian"])
def test_anisotropic_matern_is_recovered(model):
    truth = {"range": 0.6, "smooth": 0.8, "ratio": 2.5, "angle": -1.2}
    data = jt.simulate(model, 12, rows=4000, correlation="matern", fix=truth)
    fit = jt.fit(data, model=model, correlation="matern", anisotropic=True)
    for name, value in truth.items():
        assert abs(fit.params[name] - value) < 3.5 * fit.se[name]
