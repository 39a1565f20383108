"""Users' code never comes from the disk, and is never stale in memory."""

from dataclasses import field
from functools import partial, wraps
from typing import Any
from unittest import mock

import jax
import numpy as np
import pytest

import jaxtail as jt
from jaxtail.models import copula
from jaxtail.numerics import sobol
from jaxtail.numerics.trees import STATIC, Pytree, stacked_zeros, take
from jaxtail.runtime import cache
from jaxtail.runtime.cache import executable_for, run_compiled
from jaxtail.runtime.settings import numerical_settings
from jaxtail.runtime.threads import map_on_cores
from jaxtail.sweep.estimators.own import CallFunction

NOTEBOOK = {}
X = np.arange(3.0)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("JAXTAIL_CACHE", str(tmp_path / "cache"))
    NOTEBOOK.update(factor=2.0, traces=0, name="value")
    with mock.patch.dict(cache._executables, clear=True):
        yield tmp_path / "cache"


@jax.jit
def helper(x):
    NOTEBOOK["traces"] += 1
    return NOTEBOOK["factor"] * x


class Holder(Pytree):
    hidden: Any = field(metadata=STATIC)


class Shifted(jt.Gaussian):
    def sample(self, key, rows, coords):
        return helper(np.ones((rows, len(coords)))) / 10


def test_own_code_is_stored_and_loaded(folder, monkeypatch):
    arguments = jt.HuserWadsworth(np.float64(0.5)), X
    run_compiled(stacked_zeros, jax.tree.map(np.float64, arguments), size=2)
    assert len(list(folder.iterdir())) == 1
    cache._executables.clear()
    monkeypatch.setattr(jax.stages.Lowered, "compile", lambda *_: pytest.fail("compiled again"))
    assert run_compiled(stacked_zeros, jax.tree.map(np.float64, arguments), size=2)[1].shape == (2, 3)


@pytest.mark.parametrize(
    "hidden",
    [helper, lambda: 0, wraps(take)(lambda: 0), Holder, Holder(1), partial(take, helper), ((frozenset([Holder]),),)],
)
def test_code_hidden_in_a_constant_stays_off_the_disk(folder, hidden):
    executable_for(take, (CallFunction({}, "", hidden), X), index=0)
    executable_for(take, (), index=hidden)
    assert not folder.exists()


def test_a_users_model_follows_its_helper_through_nested_jits(folder):
    draw = partial(
        run_compiled, lambda key, model: copula.sample(key, model, 1, np.eye(2)), jax.random.key(0), Shifted()
    )
    for factor in (2.0, 3.0):
        NOTEBOOK["factor"] = factor
        with numerical_settings():
            np.testing.assert_allclose(draw(), factor / 10)
    assert not folder.exists()


def test_one_call_traces_once_on_all_threads_and_the_next_does_not_compile():
    with numerical_settings():
        first = executable_for(helper, X)
        assert set(map_on_cores(lambda _: executable_for(helper, X), range(4))) == {first}
    assert NOTEBOOK["traces"] == 1
    with numerical_settings():
        assert executable_for(helper, X) is first
    assert NOTEBOOK["traces"] == 2


def test_an_abandoned_map_does_not_prolong_the_call():
    results = map_on_cores(lambda _: run_compiled(helper, X), range(2))
    next(results)
    for factor in (3.0, 4.0):
        NOTEBOOK["factor"] = factor
        assert run_compiled(helper, X)[1] == factor
    results.close()


def test_changes_that_a_programs_text_might_hide():
    def renamed(x):
        return {NOTEBOOK["name"]: x}

    def large(x):
        return x[1] * np.where(np.arange(5000) == 2500, NOTEBOOK["factor"], 0)

    def called_back(x):
        return jax.pure_callback(partial(np.multiply, NOTEBOOK["factor"]), x, x)

    for name, factor in [("a", 2.0), ("b", 3.0)]:
        NOTEBOOK.update(name=name, factor=factor)
        assert list(run_compiled(renamed, X)) == [name]
        assert run_compiled(large, X)[2500] == run_compiled(called_back, X)[1] == factor


def test_jaxs_settings_are_part_of_the_key(folder):
    assert run_compiled(sobol.to_unit, np.uint32([1])).dtype == np.float64
    with jax.enable_x64(False):
        assert run_compiled(sobol.to_unit, np.uint32([1])).dtype == np.float32
    with jax.default_matmul_precision("bfloat16"):
        run_compiled(sobol.to_unit, np.uint32([1]))
    assert len(list(folder.iterdir())) == 3


def test_a_sweep_follows_its_functions_helper(tmp_path):
    def replicate(key, settings):
        return {NOTEBOOK["name"]: helper(settings["x"])}

    traces = []
    for name, factor, replicates in [("a", 2.0, 2), ("b", 3.0, 8)]:
        NOTEBOOK.update(name=name, factor=factor, traces=0)
        config = {"replicates": replicates, "settings": {"x": 1.0}}
        results = jt.run_sweep(config, tmp_path / name, function=replicate, batch_size=1).results()
        assert list(results[name]) == [factor] * replicates
        traces.append(NOTEBOOK["traces"])
    assert traces[0] == traces[1]


def test_traced_code_may_wait_for_programs_on_other_threads():
    def outer(x):
        return x + sum(map_on_cores(lambda index: float(run_compiled(take, X, index=index)), [1, 2]))

    assert run_compiled(outer, X)[0] == 3
