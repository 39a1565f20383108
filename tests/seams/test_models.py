import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, strategies as st
from jax.scipy.special import ndtri
from numpy.testing import assert_allclose
from scipy import stats

import jaxtail as jt
from jaxtail.bayes.priors import Priors
from jaxtail.distributions import Copula
from jaxtail.estimators.templates import choose_model
from jaxtail.models.registry import MODELS, build_model, restore_model
from jaxtail.options import SpaceOptions
from jaxtail.prediction.exceedance import Effort
from tests.cases import finite_difference, scattered
from tests.models.event_models import COORDS, THRESHOLD, OneFactor, with_its_data
from tests.seams.own import VaryingRange, Weibull

ABILITIES = {
    "distribution",
    "field",
    "maxima",
    "coefficients",
    "max-stable",
    "survival-tail",
    "tail-at-level",
    "events",
    "intensity",
    "series",
}


@pytest.mark.parametrize("member", [*MODELS, Weibull, OneFactor], ids=lambda member: getattr(member, "name", member))
def test_conformance(member):
    model = build_model(member, SpaceOptions(), {})
    assert model.name == getattr(member, "name", member) and model.title
    assert model.abilities <= ABILITIES and model.abilities & {"distribution", "survival-tail", "events"}
    assert len(jax.tree.leaves(model)) == len(model.entries) + len(model._constants())
    assert model.from_vector(np.array(list(model.entries.values()))).entries == model.entries
    for name, value in model.entries.items():
        lowest, highest = model.domains[name].search
        assert lowest <= value <= highest
        with pytest.raises(jt.InputError, match=name.partition("[")[0]):
            model.replace(**{name: np.nan}).check()
    assert Priors.of(model, list(model.entries), 1.0, {}).names == tuple(model.entries)
    assert model.transition is None or model.transition.name in model.entries
    if "events" in model.abilities:
        with pytest.raises(jt.InputError, match="no distribution functions"):
            model.pair_law()
        jt.check_model(with_its_data(model), COORDS)
        _check_risk_under_jit(with_its_data(model))
        return
    if "distribution" not in model.abilities:
        with pytest.raises(jt.InputError, match="not a distribution"):
            jt.sample(jax.random.key(0), model, 10)
    jt.check_model(model)


def _check_risk_under_jit(model):
    @jax.jit
    def simulate_and_ask(model, key):
        risk = jt.exceedance_probability(key, model, np.full(3, THRESHOLD), 2, COORDS, Effort(0.02, 1, 8, 200))
        return jt.sample(key, model, 100_000, COORDS), risk

    u, risk = jax.device_get(simulate_and_ask(model, jax.random.key(0)))
    share = np.mean((u > THRESHOLD).sum(axis=1) >= 2)
    assert risk.relative_se <= 0.02
    error = np.hypot(risk.relative_se, (share * len(u)) ** -0.5)
    assert np.exp(risk.log_probability) == pytest.approx(share, rel=4 * error)


class Lognormal(jt.ScaleMixture):
    """Written as the manual describes it, with no care for the ends."""

    sigma: float = jt.parameter(0.5, jt.positive(0.05, 3))

    def scale(self, e):
        return jnp.exp(self.sigma * ndtri(1 - jnp.exp(-e)))

    def tail(self):
        return jt.Tail(pareto=np.inf)


def test_a_lognormal_scale_has_its_limits_and_the_margin_of_quadrature():
    model, pair = Lognormal(0.7), jt.pair_at(0.5)
    assert (jt.chi(model, pair), jt.eta(model, pair), model.is_asymptotically_dependent()) == (0, 1, False)
    nodes, weights = np.polynomial.hermite_e.hermegauss(120)
    survival = weights @ stats.norm.sf(6 / np.exp(0.7 * nodes)) / weights.sum()
    assert 1 - jt.marginal_cdf(model, 6.0) == pytest.approx(survival, rel=1e-5)


@pytest.mark.headline
def test_a_lognormal_scale_is_fitted():
    fit = jt.fit(jt.simulate(Lognormal(0.7), 4, rows=2000), model=Lognormal(), threshold=0.9)
    assert abs(fit.params["sigma"] - 0.7) < 3 * fit.se["sigma"]
    assert fit.dependence == "assumed asymptotic independence"


@pytest.mark.parametrize(
    ("base", "methods", "message"),
    [
        (Lognormal, {"scale": lambda self, e: self.sigma * jnp.log(e)}, "must be positive"),
        (Lognormal, {"scale": lambda self, e: np.exp(self.sigma * e)}, "does not run under jit"),
        (Lognormal, {"scale": lambda self, e: 1 + jnp.sqrt(self.sigma * jnp.maximum(e - 1, 0))}, "no finite deriv"),
        (Lognormal, {"tail": lambda self: jt.Tail()}, "as a lognormal one is"),
        (Lognormal, {"sample": jt.Gaussian.sample, "from_gaussian": lambda self, key, z: 2 * z}, "must be uniform"),
        (jt.Model, {"sample": lambda self, key, rows, at: jax.random.normal(key, (rows, len(at)))}, "from 0 to 1"),
        (jt.Model, {"sample": lambda self, key, rows, at: jax.random.uniform(key, (len(at), rows))}, "rows, sites"),
        (Lognormal, {"sample": lambda self, key, rows, at: jax.random.uniform(key, (rows, len(at)))}, "likelihood"),
    ],
)
def test_a_fault_in_a_users_model_is_named(base, methods, message):
    with pytest.raises(jt.InputError, match=message):
        jt.check_model(type("Faulty", (base,), methods))


def test_a_parameter_with_a_correlations_name_is_kept():
    model = Weibull(3.0, correlation=jt.PoweredExponential(0.5, 1.0))
    assert model.params == {"own_smooth": 3.0, "range": 0.5, "smooth": 1.0}
    moved = model.from_vector(np.array([4.0, 0.6, 1.2]))
    assert (moved.smooth, moved.correlation.smooth) == (4.0, 1.2)
    assert Weibull(3.0, correlation=jt.Bivariate(0.2)).params == {"smooth": 3.0, "rho": 0.2}


@given(st.lists(st.floats(-5, 5), min_size=1, max_size=4))
def test_arrays_go_to_a_vector_and_back(slopes):
    model = jt.HuserWadsworth(0.6, correlation=VaryingRange(0.5, slopes))
    assert list(model.entries) == ["delta", "range", *(f"slopes[{i}]" for i in range(len(slopes)))]
    assert model.to_vector().tolist() == [0.6, 0.5, *slopes]
    assert model.from_vector(2 * model.to_vector()).params["slopes"].tolist() == [2 * slope for slope in slopes]
    assert model.replace(**{"slopes[0]": 1.5}).correlation.slopes.tolist() == [1.5, *slopes[1:]]
    batch = jax.tree.map(lambda leaf: np.stack([leaf] * 3), model)
    assert batch.to_vector().shape == (3, 2 + len(slopes))
    assert Copula(batch, scattered(3)).batch_shape == (3,)


def test_an_array_given_for_a_number_goes_to_a_vector_too():
    model = jt.Slash(np.array([2.0, 3.0]))
    assert model.from_vector(model.to_vector()).df.tolist() == [2.0, 3.0]


def test_arrays_are_checked_entry_by_entry():
    with pytest.raises(jt.InputError, match=r"slopes\[1\] = 9 is outside"):
        VaryingRange(0.5, [0.0, 9.0]).check()
    with pytest.raises(jt.InputError, match="delta must be a number"):
        jt.simulate("hw", fix={"delta": [0.2, 0.3]})


@pytest.mark.headline
def test_the_kernels_gradient_in_an_array():
    model, u = jt.Gaussian(correlation=VaryingRange(0.5, [0.5, -1.0])), np.array([0.97, 0.99, 0.96])
    density = jax.jit(lambda model: jt.copula_log_pdf(model, u, scattered(3)))
    slopes = jax.jit(jax.grad(density))(model).entries
    assert slopes == pytest.approx({name: finite_difference(density, model, name) for name in slopes}, rel=1e-5)


def test_an_entry_is_set_over_its_array():
    model = choose_model(jt.Gaussian(correlation=VaryingRange()), SpaceOptions(), {"slopes[1]": 3.0}, has_sites=True)
    assert model.correlation.slopes.tolist() == [0.0, 3.0]
    priors = Priors.of(model, list(model.entries), 1.0, {"slopes": "Normal(0, 1)", "slopes[1]": "Normal(0, 2)"})
    assert list(priors.describe().values())[1:] == ["Normal(0, 1)", "Normal(0, 2)"]


def test_a_batch_of_one_parameter_still_takes_a_vector_of_the_parameters():
    model = jt.HuserWadsworth(np.array([0.4, 0.6])).from_vector(np.array([0.3, 2.0, 1.5]))
    assert model.params == {"delta": 0.3, "range": 2.0, "smooth": 1.5}


class Noisy(jt.BrownResnick):
    nugget: float = jt.parameter(2.0, jt.positive(0.1, 10))
    sizes: list = jt.parameter([1.0], jt.positive(0.1, 10))


@pytest.mark.parametrize("inverted", [False, True])
@pytest.mark.parametrize("correlation", [jt.PowerVariogram(), jt.Nugget(jt.PowerVariogram(ratio=2.0, angle=0.1))])
def test_a_users_model_is_restored_from_its_entries(correlation, inverted):
    model = Noisy(3.0, [1.0, 2.0, 3.0], correlation=correlation, inverted=inverted)
    for entries in model.entries, dict.fromkeys(model.entries):
        restored = restore_model(model.name, correlation.name, entries, Noisy)
        assert jax.tree.structure(restored) == jax.tree.structure(model)
        assert_allclose(restored.to_vector(), np.array(list(entries.values()), float))


def test_registering():
    assert jt.register(Weibull) is Weibull
    assert build_model("Weibull", SpaceOptions(), {"own_smooth": 2}).smooth == 2
    for name in "hw", "inverted-smith":
        with pytest.raises(jt.InputError, match="a name of its own"):
            jt.register(type("Mine", (Weibull,), {"name": name}))
    with pytest.raises(jt.InputError, match="Only a subclass"):
        jt.register(dict)


class Uneven(jt.Correlation):
    """A linear variogram, on a map that is stretched by a power along each axis."""

    is_variogram = True

    range: float = jt.parameter(0.3, jt.positive(1e-3, 1e3, length_power=1))
    powers: list = jt.parameter([1.0, 1.0], jt.positive(0.2, 5))

    def between(self, first, second):
        squared = jnp.sum((first[:, None] ** self.powers - second**self.powers) ** 2, axis=-1)
        apart = (first[:, None] != second).any(axis=-1)
        return 1 / (1 + apart * jnp.sqrt(jnp.where(apart, squared, 1)) / self.range)


@pytest.mark.slow
def test_a_model_with_an_array_is_fitted_saved_and_used(tmp_path):
    truth = jt.BrownResnick(correlation=Uneven(0.3, [2.0, 0.5]))
    data = jt.simulate(truth, 12, rows=300, seed=1)
    fit = jt.fit(data, model=truth.replace(powers=[1.0, 1.0]))
    assert all(abs(fit.params[name] - value) < 3 * fit.rank_se[name] for name, value in truth.entries.items())
    held = jt.fit(data, model=truth, fix={"powers": [2.0, 0.5]})
    assert held.fixed == ("powers[0]", "powers[1]")
    jt.save_fit(tmp_path / "fit.json", fit)
    with pytest.raises(jt.InputError, match="Uneven"):
        jt.load_fit(tmp_path / "fit.json")
    jt.register(Uneven)
    assert jt.load_fit(tmp_path / "fit.json").params == fit.params
    pairs = jt.extremal_coefficients(data, fit=tmp_path / "fit.json").pairs
    assert np.corrcoef(pairs.coefficient, pairs.fitted)[0, 1] > 0.9
    posterior = jt.sample_posterior(data, model=truth, chains=2, draws=150, warmup=50)
    assert all(abs(posterior.params[name] - fit.params[name]) < fit.rank_se[name] for name in fit.params)
    jt.save_posterior(tmp_path / "draws.nc", posterior)
    risks = [jt.risk(saved, columns=data.names[:2], quantile=0.99) for saved in (fit, tmp_path / "draws.nc")]
    assert risks[1].probability.lower < risks[0].probability.value < risks[1].probability.upper
