"""Independent fits on all cores."""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, nullcontext
from contextvars import ContextVar
from functools import cache, partial
from threading import Event
from typing import Any, TypeVar

import jax

from jaxtail.runtime.settings import current_call, numerical_settings, one_blas_thread

Item = TypeVar("Item")
Result = TypeVar("Result")
# Python's share of a fit, which threads cannot split, makes more of them useless.
_MOST_THREADS = 16
_is_pooled = ContextVar("is_pooled", default=False)


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def free_cores() -> int:
    """For the present thread to use. Within a pool, the others are taken."""
    return 1 if _is_pooled.get() else min(available_cores(), _MOST_THREADS)


def _join_call(call: object) -> None:
    current_call.set(call)
    _is_pooled.set(True)


def thread_pool(count: int) -> ThreadPoolExecutor:
    """Threads whose work is all part of one `current_call`."""
    return ThreadPoolExecutor(count, initializer=_join_call, initargs=(current_call.get() or object(),))


def _calling_under(settings: Callable[[], Any]) -> Callable[..., Any]:
    """A function that makes a call in another thread, under `settings` and on the present thread's device.

    JAX's float64 and its default device are both set thread by thread.
    """
    device = jax.config.values["jax_default_device"]

    def call(function: Callable[..., Any], *arguments: Any) -> Any:
        with settings(), nullcontext() if device is None else jax.default_device(device):
            return function(*arguments)

    return call


@contextmanager
def side_by_side(cores: int) -> Iterator[Callable[..., list[Any]]]:
    """A function that runs the tasks it is given, and lists their results. The threads last from call to call."""
    call = _calling_under(jax.enable_x64)
    pool = thread_pool(cores)
    try:
        yield lambda *tasks: list((pool.map if min(cores, len(tasks)) > 1 else map)(call, tasks))
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


@contextmanager
def in_background() -> Iterator[Callable[..., Callable[[], Any]]]:
    """A function that starts a call on another thread, and gives a function that waits for its result.

    The calls run one after another, so each may wait for an earlier one. With one core, each runs when it is wanted.
    """
    call = _calling_under(jax.enable_x64)
    pool = thread_pool(1)

    def start(function: Callable[..., Any], *arguments: Any) -> Callable[[], Any]:
        if free_cores() == 1:
            return cache(partial(function, *arguments))
        return pool.submit(call, function, *arguments).result

    try:
        yield start
    finally:
        pool.shutdown(cancel_futures=True)  # A call that outlived its caller would put back the wrong settings.


def map_on_cores(
    function: Callable[[Item], Result], items: Sequence[Item], stop: Event | None = None
) -> Iterator[Result]:
    """The results in order. Compiled code releases Python's lock, so threads run it side by side.

    `stop` is set when no more results are wanted, as after Ctrl-C, for long calls to notice.
    """
    call = partial(_calling_under(numerical_settings), function)
    pool = thread_pool(min(available_cores(), _MOST_THREADS))
    with jax.enable_x64(), one_blas_thread():  # A generator may outlive its caller, so it begins no call itself.
        try:
            yield from pool.map(call, items)
        finally:
            if stop is not None:
                stop.set()
            pool.shutdown(cancel_futures=True)
