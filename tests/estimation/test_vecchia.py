from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from scipy.optimize import minimize

import jaxtail as jt
from jaxtail.analysis.preparation import prepare
from jaxtail.estimation.monte_carlo_error import reallocate
from jaxtail.estimators.pilot import search_after_pilot
from jaxtail.integration.evaluate import make_schedule
from jaxtail.likelihoods.base import Rule, Sample
from jaxtail.likelihoods.vecchia import Vecchia
from jaxtail.space.blocks import conditioning_blocks

blocks_of = jax.jit(conditioning_blocks, static_argnums=(2, 3))


@settings(max_examples=25, deadline=None)
@given(st.integers(0, 2**32), st.integers(1, 40))
def test_each_site_has_one_factor_and_is_given_only_earlier_ones(seed, present):
    coords = np.round(np.random.default_rng(seed).random((40, 2)), 1)  # with ties and repeats
    skeleton, blocks, neighbours = map(np.asarray, blocks_of(coords, np.arange(40) < present, 4, 6))
    order = np.r_[skeleton, blocks.ravel()]
    assert sorted(order[order < 40]) == list(range(present))
    for number, near in enumerate(neighbours):
        assert {*near} - {40} <= {*skeleton, *blocks[:number].ravel()}
        assert len({*near} - {40}) == 6 * (blocks[number] < 40).any()


SITES = 9
RANGE = 0.6
THRESHOLD = 0.8


@jax.jit
def with_four_neighbours(u, coords):
    """Each row's value and scores, and the sets of sites above and below the line: a skeleton of 6, and two blocks."""
    model = jt.Gaussian().replace(range=RANGE)
    likelihood = Vecchia.prepare(Sample(u, coords, THRESHOLD, slots=np.zeros(4)), "partial", False)
    rows = likelihood.rows
    plan = likelihood._plan(model, rows.counts > 0, likelihood._plan(None))
    found = likelihood.evaluate(model, jnp.ones(2), Rule(jnp.uint32(0), plan, make_schedule(64 * rows.counts), 2)).extra
    return found.values[rows.source], found.scores[rows.source], [group.sites for group in likelihood.groups]


def censored_log_density(row, coords, sites, scale=RANGE):
    """That of the Gaussian copula at these sites: the density of the high values, times the chance of the rest."""
    rho = np.exp(-np.linalg.norm(coords[:, None] - coords, axis=-1) / scale)
    seen = [site for site in sites if site < SITES and not np.isnan(row[site])]
    high = [site for site in seen if row[site] > THRESHOLD]
    low = [site for site in seen if site not in high]
    z = stats.norm.ppf(np.maximum(row, THRESHOLD))
    total = -stats.norm.logpdf(z[high]).sum()
    if high:
        total += stats.multivariate_normal.logpdf(z[high], cov=rho[np.ix_(high, high)])
    if low:
        weights = np.linalg.solve(rho[np.ix_(high, high)], rho[np.ix_(high, low)]).T
        spread = rho[np.ix_(low, low)] - weights @ rho[np.ix_(high, low)]
        total += np.log(
            stats.multivariate_normal.cdf(z[low] - weights @ z[high], cov=spread, maxpts=20_000, abseps=1e-8)
        )
    return total


def test_it_is_the_product_of_its_conditional_probabilities():
    rng = np.random.default_rng(0)
    coords = rng.random((SITES, 2))
    u = rng.uniform(0.3, 0.99, (6, SITES))
    u[1] = 0.5
    u[2] = 0.6
    u[3, 4] = np.nan
    values, _, (numerators, denominators) = jax.device_get(with_four_neighbours(u, coords))
    assert (len(numerators), len(denominators)) == (3, 2)
    expected = [
        sum(censored_log_density(row, coords, sites) for sites in numerators)
        - sum(censored_log_density(row, coords, sites) for sites in denominators)
        for row in u
    ]
    assert_allclose(values, expected, atol=0.01)


def test_it_is_the_full_likelihood_of_a_markov_field():
    """On a line, an exponential correlation makes the neighbours on each side say all that the earlier sites can."""
    rng = np.random.default_rng(0)
    coords = np.column_stack([np.linspace(0, 2, SITES) + rng.uniform(0, 0.1, SITES), np.zeros(SITES)])
    u = rng.uniform(0.81, 0.99, (6, SITES))  # Censoring would break the Markov property.
    values, scores, _ = with_four_neighbours(u, coords)

    def full(scale):
        return np.array([censored_log_density(row, coords, range(SITES), scale) for row in u])

    assert_allclose(values, full(RANGE), atol=1e-3)
    assert_allclose(scores[:, 0], (full(RANGE + 1e-5) - full(RANGE - 1e-5)) / 2e-5, atol=1e-3)


@pytest.mark.slow
def test_it_agrees_with_the_full_likelihood_despite_gaps_and_a_nugget(tmp_path):
    data = jt.simulate("hw", 56, fix={"delta": 0.6, "range": 0.5, "nugget": 0.1})
    values = np.where(np.random.default_rng(0).random(data.values.shape) < 0.002, np.nan, data.values)
    full, fit = (jt.fit(values, data.sites, nugget=True, method=method) for method in ("censored", "vecchia"))
    assert all(abs(fit.params[name] - value) < full.se[name] for name, value in full.params.items())
    assert_allclose(list(fit.se.values()), list(full.se.values()), rtol=0.3)
    jt.save_fit(tmp_path / "fit.json", fit)
    assert "24 neighbours" in str(jt.load_fit(tmp_path / "fit.json"))


@pytest.mark.parametrize(
    ("sites", "options", "message"),
    [
        (301, {"method": "censored"}, "too many for the full likelihood. Use method='vecchia'"),
        (5, {"neighbours": 2}, "from 4 to 100"),
        (5, {"neighbours": 10, "method": "pairwise"}, "needs method='vecchia'"),
        (5, {"method": "vecchia", "censoring": "joint"}, "partial censoring"),
        (5, {"method": "vecchia", "model": "schlather", "threshold": 0.9}, "no Gaussian field"),
        (3001, {"model": "auto"}, "up to 3,000 sites"),
        (201, {"model": "conditional-empirical"}, "up to 200 sites"),
        (301, {"model": "r-pareto", "method": "censored"}, "Use method='score'"),
    ],
)
def test_bad_requests_are_refused(sites, options, message):
    rng = np.random.default_rng(0)
    with pytest.raises(jt.InputError, match=message):
        jt.fit(rng.random((20, sites)), rng.random((sites, 2)), **options)


def test_too_many_pairs_are_refused():
    rng = np.random.default_rng(0)
    with pytest.raises(jt.InputError, match="at most 1,000"):
        jt.extremal_coefficients(rng.random((10, 1001)), rng.random((1001, 2)))


FEW = {"method": "vecchia", "neighbours": 6}


@pytest.mark.slow
def test_its_bootstrap_and_posterior_agree_with_its_standard_errors():
    data = jt.simulate("gaussian", 18, fix={"range": 0.5})
    fit = jt.fit(data, model="gaussian", **FEW)
    resampled = jt.bootstrap(fit, data, replicates=40)
    posterior = jt.sample_posterior(data, model="gaussian", chains=2, draws=250, **FEW)
    for name, value in fit.params.items():
        assert abs(posterior.params[name] - value) < fit.se[name]
        assert (resampled.se[name], posterior.se[name]) == pytest.approx((fit.se[name],) * 2, rel=0.4)


@pytest.mark.slow
def test_it_recovers_a_varying_range():
    truth = jt.simulate("gaussian", 30, varying_range=True, fix={"range": 0.4, "range_slopes": [0.5, -0.3]})
    fit = jt.fit(truth, model="gaussian", varying_range=True, **FEW)
    for name, value in {"range": 0.4, "range_slopes[0]": 0.5, "range_slopes[1]": -0.3}.items():
        assert abs(fit.params[name] - value) < 4 * fit.se[name] < 0.6


@pytest.mark.slow
def test_a_sweep_of_it_is_unbiased_with_honest_errors(tmp_path):
    config = {
        "replicates": 40,
        "model": {"name": "hw", "delta": 0.6, "range": 0.5},
        "design": {"n_sites": 22},
        "estimator": FEW | {"margins": "uniform", "precision": 0.4},
    }
    rows = jt.run_sweep(config, tmp_path).results()
    for name in "delta", "range", "smooth":
        scores = (rows[name] - rows[f"{name}_true"]) / rows[f"{name}_se"]
        assert rows.ok.all() and abs(scores.mean()) < 4 / 40**0.5 and 0.6 < scores.std() < 1.5


def test_a_short_record_at_many_sites_is_warned_of_its_margins():
    rng = np.random.default_rng(0)
    data = jt.read_data(rng.random((400, 120)), rng.random((120, 2)))
    for options, is_warned in ({}, True), ({"margins": "uniform"}, False), ({"fix": {"delta": 0.6}}, False):
        notes = prepare(data, "hw", method="censored", **options).notes
        assert any("errors in the margins pull" in note for note in notes) == is_warned
    defaults = [
        prepare(data, "hw", **options).settings.method for options in ({}, {"margins": "uniform"}, {"nugget": True})
    ]
    assert defaults == ["spread", "censored", "censored"]


def searched_with_pilot(pilot, whole, behind=np.inf):
    """Which searches are run, as (sites, warm), given each one's δ and its standard error.

    The pilot has a second maximum, so far `behind`.
    """
    calls = []

    def search(sample, model, warm):
        calls.append((np.isfinite(sample.u).any(axis=0).sum(), warm))
        delta, se = pilot if len(calls) == 1 else whole
        found = model.replace(delta=delta)
        peaks = {"loglik": 0.0, "rivals": SimpleNamespace(loglik=np.array([-np.inf if warm else -behind]))}
        return SimpleNamespace(model=found, params=found.entries, se={"delta": se}, status=0, **peaks)

    coords = np.random.default_rng(0).random((500, 2))
    search_after_pilot(search, Sample(np.full((3, 510), 0.5), coords, 0.95), jt.HuserWadsworth(), coords)
    assert 60 < calls[0][0] <= 80
    return calls[1:]


def test_a_pilot_spares_the_profile_only_if_the_class_is_clear():
    assert searched_with_pilot((0.6, 0.02), (0.6, 0.01)) == [(510, True)]
    assert searched_with_pilot((0.53, 0.02), (0.6, 0.01)) == [(510, False)]
    assert searched_with_pilot((0.6, 0.02), (0.53, 0.01)) == [(510, True), (510, False)]


def test_a_second_maximum_in_the_pilot_needs_the_profile_only_if_it_is_close():
    assert searched_with_pilot((0.6, 0.02), (0.6, 0.01), behind=10) == [(510, False)]
    assert searched_with_pilot((0.6, 0.02), (0.6, 0.01), behind=200) == [(510, True)]


@pytest.mark.headline
def test_a_fit_after_a_pilot_is_the_fit_without_one(monkeypatch):
    data = jt.simulate("hw", 100, rows=400, fix={"delta": 0.75, "range": 0.4})
    plain = jt.fit(data, method="vecchia", neighbours=6, margins="uniform")
    monkeypatch.setattr("jaxtail.estimators.likelihood.MOST_WITHOUT_PILOT", 90)
    piloted = jt.fit(data, method="vecchia", neighbours=6, margins="uniform")
    assert plain.profile and not piloted.profile and piloted.dependence == plain.dependence
    for name, value in plain.params.items():
        assert abs(piloted.params[name] - value) < 0.3 * plain.se[name]
        assert piloted.se[name] == pytest.approx(plain.se[name], rel=0.1)


def test_a_row_that_stands_for_the_quiet_rows_of_most_sets_costs_most():
    """The first row exceeds at one site alone, and the second at all 60."""
    u = np.full((400, 60), 0.5)
    u[0, 0], u[1] = 0.99, 0.99
    coords = np.random.default_rng(0).random((60, 2))
    likelihood = Vecchia.prepare(Sample(u, coords, 0.95, slots=np.zeros(6)), "partial", False)
    sets = np.array([0 in sites for group in likelihood.groups for sites in np.asarray(group.sites)])
    costs = likelihood._block_costs()
    assert costs[1] == len(sets)
    assert costs[0] == pytest.approx(sets.sum() + (~sets).sum() * 399 / 8)


def test_further_points_go_where_they_cut_the_error_at_the_least_cost():
    blocks, shares, costs = np.ones(3), np.array([1.0, 2.0, 1.5]), np.array([1.0, 4.0, 3.0])
    meets_target = {"type": "eq", "fun": lambda more: np.sum(shares / more) - 1}
    cheapest = minimize(lambda more: costs @ more, 4 * blocks, constraints=meets_target, tol=1e-12).x
    assert reallocate(blocks, shares, costs) == pytest.approx(cheapest, rel=1e-4)
