import threading

import jax.numpy as jnp
import pytest

from jaxtail.runtime import threads


@pytest.mark.parametrize("cores", [1, 2])
def test_background_calls_run_once_each_and_fail_where_they_are_wanted(monkeypatch, cores):
    monkeypatch.setattr(threads, "free_cores", lambda: cores)
    ran_on = []

    def first(value):
        ran_on.append(threading.current_thread())
        return jnp.asarray(value)

    with threads.in_background() as start:
        one = start(first, 1.5)
        failing = start(lambda: 1 / 0)
        two = start(lambda: 2 * one())
        assert two() == 3 and one().dtype == jnp.float64
        with pytest.raises(ZeroDivisionError):
            failing()
    assert [thread is threading.current_thread() for thread in ran_on] == [cores == 1]
