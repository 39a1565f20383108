"""Every estimator, and models and estimators of a user's own, from the fit to each question."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import special, stats

import jaxtail as jt
from jaxtail.analysis.preparation import prepare
from jaxtail.estimators.registry import ESTIMATORS
from tests.seams.own_estimators import CommonShock, KendallsTau, all_exceed

PAIR = {"model": "gaussian", "truth": {"rho": 0.6}}
FIELD = {"sites": 4, "truth": {"range": 0.5}, "fix": {"smooth": 1.0}}
PARETO = FIELD | {"model": "r-pareto", "rows": 4000}
BY_M = FIELD | {"model": "inverted-brown-resnick", "rows": 4000}
# For each method, a small model that it can fit.
CASES = {
    "censored": PAIR,
    "pairwise": PAIR,
    "maxima": {"model": "logistic", "truth": {"alpha": 0.6}, "rows": 200},
    "vecchia": FIELD | {"model": "gaussian"},
    "spread": FIELD | {"model": "gaussian"},
    "spectral": PARETO | {"is_consistent": False},
    "score": PARETO | {"is_consistent": False},
    "m-estimator": BY_M,
    "m-estimator-joint": BY_M,
    "matching": PAIR,
    "conditional": PAIR | {"fitted": "conditional-empirical"},
    "auto": PAIR | {"fitted": "auto"},
    "neural": PAIR | {"options": {"precision": 0.2}},
    "tau": PAIR,
}
# These compile a search each. The slow ones share their estimator with another, and have other tests.
MARKS = dict.fromkeys(["censored", "maxima", "m-estimator", "neural"], pytest.mark.headline)
MARKS |= dict.fromkeys(["pairwise", "vecchia", "spread", "spectral", "score", "m-estimator-joint"], pytest.mark.slow)


@pytest.fixture(autouse=True)
def _registered():
    jt.register(CommonShock)
    jt.register(KendallsTau)


def test_every_built_in_estimator_has_a_case():
    assert ESTIMATORS.built_in == CASES.keys() - {"tau"}


@pytest.mark.parametrize("method", [pytest.param(x, marks=MARKS.get(x, ())) for x in CASES])
def test_conformance(method, tmp_path):
    case = CASES[method]
    data = jt.simulate(case["model"], case.get("sites"), rows=case.get("rows", 1000), fix=case["truth"])
    request = {"model": case.get("fitted", case["model"]), "method": method, "fix": case.get("fix")}
    request |= case.get("options", {})
    fit = jt.fit(data, **request)
    assert fit.ok and fit.dependence and fit.conclusion and fit.se_method
    assert ESTIMATORS[method]().describe(fit) in str(fit)
    assert ESTIMATORS[method].has_likelihood == (fit.loglik is not None)
    assert set(fit.fixed) == set(case.get("fix", ()))
    if "fitted" not in case and case.get("is_consistent", True):
        assert all(abs(fit.params[name] - value) < 4 * fit.se[name] for name, value in case["truth"].items())
    assert jt.fit(data, **request).params == fit.params

    jt.save_fit(tmp_path / "fit.json", fit)
    assert str(jt.load_fit(tmp_path / "fit.json")) == str(fit)
    unused = "k" if "k" not in ESTIMATORS[method].options else "block"
    with pytest.raises(jt.InputError, match=f"takes no `{unused}`"):
        jt.fit(data, **request, **{unused: 50})

    found = jt.risk(fit, columns=data.names[:2], quantile=0.99).probability
    assert 0 < found.lower <= found.value <= found.upper < 0.01
    if "rho" in fit.params:
        z, rho = special.ndtri(0.01), fit.params["rho"]
        assert found.value == pytest.approx(stats.multivariate_normal(cov=[[1, rho], [rho, 1]]).cdf([z, z]), rel=0.05)
    if "fitted" in case:  # Models made of the record have no true parameters, but must reproduce its common events.
        seen = np.sum((stats.rankdata(data.values, axis=0) > 0.85 * 1000).all(axis=1))
        assert abs(1000 * jt.risk(fit, quantile=0.85).probability.value - seen) < 2 * seen**0.5


def test_a_users_estimator_gets_the_standard_error_that_theory_gives():
    rows, rho = 2000, 0.6
    fit = jt.fit(jt.simulate("gaussian", rows=rows, fix={"rho": rho}), model="gaussian", method="tau")
    # Croux and Dehon (2010). 24 blocks and 80 resamples leave an error of 17% in a standard error.
    variance = np.pi**2 * (1 - rho**2) * (1 / 9 - 4 / np.pi**2 * np.arcsin(rho / 2) ** 2) / rows
    assert fit.se["rho"] == pytest.approx(variance**0.5, rel=0.5)
    with pytest.raises(jt.InputError, match="only the rho"):
        jt.fit(jt.simulate("gaussian", 4), model="gaussian", method="tau")


@pytest.mark.parametrize("always", [True, False])
def test_an_estimator_that_fails_gives_a_failed_fit(always, tmp_path):
    data = jt.simulate("gaussian", fix={"rho": 0.6})

    @jt.register
    class Failing(jt.Estimator):
        def estimate(self, key, model, data, free):
            has_repeats = len(np.unique(data.u[:, 0])) < len(data.u)
            return model.replace(rho=2.0 if always or has_repeats else 0.5)

    with pytest.raises(jt.FitError, match="valid estimates" if always else "80 of the 80 refits") as failure:
        jt.fit(data, model="gaussian", method="Failing")
    jt.save_fit(tmp_path / "fit.json", failure.value.fit)
    assert "FAILED" in str(jt.load_fit(tmp_path / "fit.json"))


def test_an_estimator_is_held_to_what_was_asked():
    data = jt.simulate("student", fix={"rho": 0.6})

    @jt.register
    class Careless(KendallsTau):
        def check(self, model, dataset):
            pass

        def estimate(self, key, model, data, free):
            if data.u[0, 0] > 0.9 and len(np.unique(data.u[:, 0])) < len(data.u):
                raise ValueError("Too high.")
            return super().estimate(key, model, data, free)

    assert jt.fit(data, model="student", method="Careless", fix={"rho": 0.1}).params["rho"] == 0.1
    fit = jt.fit(data, model="student", method="Careless")
    assert fit.fixed == ("df",) and fit.se["df"] is None and "never moved df" in " ".join(fit.notes)
    assert f"{80 - len(fit.refits)} of the 80 refits to resampled years failed (Too high)" in " ".join(fit.notes)


@pytest.mark.parametrize("wrong", [None, jt.Gaussian(), jt.Gaussian(correlation=jt.Bivariate(np.ones(1) / 2))])
def test_an_estimator_must_return_the_model_that_it_was_given(wrong):
    jt.register(type("Wrong", (jt.Estimator,), {"estimate": lambda *_: wrong}))
    with pytest.raises(jt.InputError, match="must return the gaussian model"):
        jt.fit(jt.simulate("gaussian", fix={"rho": 0.6}), model="gaussian", method="Wrong")


def test_a_name_of_a_method_is_not_taken_twice():
    for base in jt.Estimator, jt.Likelihood:
        with pytest.raises(jt.InputError, match="a name of its own"):
            jt.register(type("Mine", (base,), {"name": "matching"}))


@pytest.fixture(scope="module")
def shocks():
    data = jt.simulate(CommonShock(0.3), 4, rows=3000)
    return data, jt.fit(data, model=CommonShock())


def test_a_model_that_only_simulates_is_fitted_with_intervals(shocks, tmp_path):
    _, fit = shocks
    assert fit.settings.method == "matching" and fit.status == "converged"
    assert abs(fit.params["shared"] - 0.3) < 3 * fit.se["shared"] < 0.15
    assert fit.fixed == ("range", "smooth") and "do not depend on range or smooth" in " ".join(fit.notes)
    assert not any("cannot match" in note for note in fit.notes)
    jt.save_fit(tmp_path / "fit.json", fit)
    found = jt.risk(tmp_path / "fit.json", quantile=0.99)
    assert found.ok and found.probability.lower < found.probability.value < found.probability.upper
    exact = all_exceed(fit.params["shared"], 4, 0.99)
    assert found.probability.value == pytest.approx(exact, rel=found.relative_error * 4 / 3)


@pytest.mark.headline
def test_a_model_that_only_simulates_gives_events_backtests_and_sweeps(shocks, tmp_path):
    data, fit = shocks
    events = jt.simulate_events(fit, 2000, rows_per_year=100)
    shared = fit.params["shared"]
    expected = 2000 * 100 * (1 - 0.99 ** (shared + 4 * (1 - shared)))
    assert abs(events.n_events - expected) < 4 * expected**0.5
    assert jt.validate(data, model=fit).factor < 1.6
    config = {"replicates": 2, "model": {"name": "common-shock", "shared": 0.3}, "design": {"sites": 4, "rows": 3000}}
    results = jt.run_sweep(config, tmp_path, workers=1).results()
    assert results.ok.all() and (abs(results.shared - 0.3) < 4 * results.shared_se).all()


def test_a_model_that_cannot_match_the_data_says_so():
    data = jt.simulate("gaussian", 4, rows=3000, fix={"range": 0.3})
    values = np.column_stack([data.values[:, 0], data.values[:, 0], data.values[:, 2:]])
    fit = jt.fit(replace(data, values=values), model="common-shock")
    assert any("cannot match the data" in note for note in fit.notes)


class UnevenShock(CommonShock):
    """Each site has its own share of the common shock, so a pair's χ is the smaller of their two."""

    shared: list = jt.parameter([0.5, 0.5], jt.bounded(0.01, 0.99))


@pytest.mark.headline
@pytest.mark.parametrize("seed", range(4))
def test_matching_stays_on_a_ridge_that_the_counts_leave(seed):
    data = jt.simulate(UnevenShock([0.3, 0.8]), 2, rows=3000, seed=seed)
    fit = jt.fit(data, model=UnevenShock(), seed=seed)
    smaller = np.array([min(model.shared) for model in (fit.model, *fit.refits)])
    assert abs(smaller[0] - 0.3) < 0.1 and np.quantile(abs(smaller - 0.3), 0.8) < 0.15


@pytest.mark.headline
def test_a_question_about_some_sites_keeps_their_places_in_the_model():
    data = jt.simulate(UnevenShock([0.1, 0.1, 0.7, 0.7]), 4, rows=3000)
    fit = jt.fit(data, model=UnevenShock([0.1, 0.1, 0.7, 0.7]), fix={"shared": [0.1, 0.1, 0.7, 0.7]})
    found = jt.risk(fit, columns=data.names[2:], quantile=0.9).probability.value
    assert found == pytest.approx(all_exceed(0.7, 2, 0.9), rel=0.03)


def test_a_sample_that_is_not_uniform_is_refused(shocks):
    class OnItsOwnScale(CommonShock):
        def sample(self, key, rows, coords):
            return super().sample(key, rows, coords) ** 3

    with pytest.raises(jt.InputError, match="must be uniform"):
        jt.fit(shocks[0], model=OnItsOwnScale())


def test_an_unchanged_subclass_is_fitted_as_its_parent_is():
    class Renamed(jt.LocalScales):
        name = "renamed"

    data = jt.simulate("gaussian", fix={"rho": 0.6})
    pair = {"correlation": jt.Bivariate()}
    fit = jt.fit(data, model=Renamed(**pair), per_pair=True)
    assert type(fit.model) is Renamed and fit.params == jt.fit(data, model="hw-local", per_pair=True).params


@pytest.mark.headline
def test_auto_stacks_the_members_that_are_chosen(shocks, tmp_path):
    data, _ = shocks
    fit = jt.fit(data, model="auto", members=["gaussian", CommonShock()])
    gaussian, own = fit.members
    assert own.model == "common-shock" and own.score < gaussian.score and own.weight > gaussian.weight
    jt.save_fit(tmp_path / "fit.json", fit)
    found = jt.risk(tmp_path / "fit.json", quantile=0.99).probability
    assert found.lower < all_exceed(0.3, 4, 0.99) < found.upper
    assert "common-shock" in jt.validate(data, model=jt.load_fit(tmp_path / "fit.json")).model


@pytest.mark.parametrize("method", ["tau", pytest.param("pairwise", marks=pytest.mark.slow)])
def test_a_member_is_fitted_by_the_method_that_is_chosen(method):
    data = jt.simulate("gaussian", fix={"rho": 0.6})
    fit = jt.fit(data, model="auto", members=f"gaussian:{method}, conditional-empirical")
    alone = jt.fit(data, model="gaussian", method=method, threshold=fit.settings.threshold)
    assert fit.model.members[0].params == pytest.approx(alone.params, abs=0.1 * alone.se["rho"])
    assert fit.settings.members == (f"gaussian:{method}", "conditional-empirical:conditional")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": "auto", "members": "hw,hw"}, "different models"),
        ({"model": "auto", "members": []}, "different models"),
        ({"model": "auto", "members": "auto"}, "other than auto"),
        ({"model": "auto", "members": "hw,gausian"}, "Did you mean 'gaussian'"),
        ({"model": "auto", "members": "hw:matchng"}, "Did you mean 'matching'"),
        ({"model": "auto", "members": [CommonShock]}, "a model or its name"),
        ({"model": "auto", "members": "smith:m-estimator"}, "cannot serve in auto"),
        ({"model": "auto", "members": "hw-local:censored"}, "no likelihood"),
        ({"members": "hw"}, "`members` needs model='auto'"),
        ({"method": "auto"}, "is for model='auto'"),
        ({"method": "conditional"}, "is for the conditional models"),
        ({"model": "auto", "method": "matching"}, "not by matching"),
        ({"model": "common-shock", "method": "censored"}, "no likelihood"),
        ({"model": "common-shock", "per_pair": True}, "take `per_pair`"),
    ],
)
def test_a_request_that_no_estimator_serves_is_refused(options, message):
    rng, names = np.random.default_rng(0), tuple("abcd")
    data = jt.Dataset(rng.random((500, 4)), names, sites=jt.Sites(names, rng.random((4, 2))))
    with pytest.raises(jt.InputError, match=message):
        prepare(data, options.get("model", "hw"), **{name: x for name, x in options.items() if name != "model"})
