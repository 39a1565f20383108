"""A long session drops its oldest programs, and so stays within the system's limit on memory maps."""

import gc
import weakref
from unittest import mock

import jax
import numpy as np
import pytest

from jaxtail.numerics.trees import take
from jaxtail.runtime import cache, memory
from jaxtail.runtime.cache import executable_for

X = np.arange(40.0)
on_linux = pytest.mark.skipif(not memory.maps_in_use(), reason="this system does not list its memory maps")


@pytest.fixture(autouse=True)
def _no_programs(tmp_path, monkeypatch):
    monkeypatch.setenv("JAXTAIL_CACHE", str(tmp_path))
    with mock.patch.dict(cache._executables, clear=True):
        yield


def test_the_least_recently_used_program_is_freed_and_comes_back(monkeypatch):
    monkeypatch.setattr(memory, "_MOST_PROGRAMS", 3)
    programs = [weakref.ref(executable_for(take, X, index=index)) for index in (0, 1, 2, 0, 3)]
    assert [program() is not None for program in programs] == [True, False, True, True, True]
    assert cache.run_compiled(take, X, index=1) == 1
    assert len(cache._executables) == 3
    assert not cache._program_locks


def test_a_dropped_program_still_serves_whoever_holds_it(monkeypatch):
    monkeypatch.setattr(memory, "_MOST_PROGRAMS", 1)
    held = executable_for(take, X, index=5)
    executable_for(take, X, index=6)
    assert held(X) == 5


@on_linux
@pytest.mark.parametrize("is_users", [False, True])
def test_the_memory_maps_stay_bounded(monkeypatch, is_users):
    """JAX's caches are spared, as the other tests need them. Dropping jaxtail's own programs must be enough."""

    def users(x, index):
        return x[index]

    function = users if is_users else take
    monkeypatch.setattr(jax, "clear_caches", lambda: None)
    monkeypatch.setattr(gc, "collect", lambda collect=gc.collect: collect(1))  # A full one takes a second here.
    executable_for(function, X, index=0)
    at_start = memory.maps_in_use()
    for index in range(1, 9):
        executable_for(function, X, index=index)
    limit = memory.maps_in_use()
    for_eight = limit - at_start
    assert for_eight >= 8
    monkeypatch.setattr(memory, "most_maps", lambda: limit)
    for index in range(9, 40):
        assert cache.run_compiled(function, X, index=index) == index
    assert memory.maps_in_use() < limit + for_eight


def test_jaxs_caches_are_cleared_only_when_jaxtails_programs_are_not_the_cause(monkeypatch):
    monkeypatch.setattr(jax, "clear_caches", mock.Mock())
    monkeypatch.setattr(gc, "collect", lambda: 0)
    monkeypatch.setattr(memory, "most_maps", lambda: 100)
    for before, after_dropping, clearings in [(100, 100, 0), (101, 60, 0), (101, 101, 1)]:
        monkeypatch.setattr(memory, "maps_in_use", mock.Mock(side_effect=[before, after_dropping]))
        cache.make_room()
        assert jax.clear_caches.call_count == clearings
