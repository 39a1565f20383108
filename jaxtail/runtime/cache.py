"""Running pure functions with tuned compiler settings, and keeping their executables between runs.

JAX's own cache is keyed on the traced program, and tracing a fit takes seconds. This one is keyed on
the source and the arguments' shapes, so a repeated command traces nothing. The source says nothing of
users' code, so a program that holds any stays off the disk, and is traced again in each call of the API.
"""

import io
import pickle
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from threading import Lock
from typing import Any, TypeVar

import jax

from jaxtail.runtime import disk
from jaxtail.runtime.programs import Program, trace
from jaxtail.runtime.settings import Tuning, current_call
from jaxtail.runtime.source import FRONT_ENDS, is_patched

T = TypeVar("T")

# Each program, the last call in which it was known to be right, and its description or the identity of its trace.
_executables: dict[Any, tuple[Any, object, object]] = {}
_locks: dict[Any, Lock] = {}
# Within `trace_scope(value)`, jitted functions at any depth reuse only the traces made under the same value.
trace_scope = jax.make_user_context()


def run_compiled(function: Callable[..., T], *arguments: Any, **static: Any) -> T:
    """Call one of jaxtail's pure functions through the caches. Keywords but `tuning` are compile-time constants."""
    return jax.block_until_ready(executable_for(function, *arguments, **static)(*arguments))


def executable_for(function: Callable[..., Any], *arguments: Any, tuning: Tuning = Tuning.FULL, **static: Any) -> Any:
    """The compiled function, which takes any arguments shaped like these."""
    leaves, structure = jax.tree.flatten(arguments)
    setting = tuple(map(jax.typeof, leaves)), tuple(jax.config.values.items()), tuning
    key = function, structure, tuple(static.items()), *setting
    call = current_call.get() or object()
    with _locks.setdefault(key, Lock()):  # Threads that want the same program wait for one compilation.
        executable, checked_in, known = _executables.get(key, (None, None, None))
        if checked_in is not call:
            identity: object = (description := _description(key))
            if description is None:
                with trace_scope(call):
                    traced = trace(partial(function, **static), arguments, is_stored=False)
                    if (identity := traced.identity()) != known:
                        executable = traced.compile(tuning)
            elif identity != known:
                stored = (path := disk.path_for(description, call)) and disk.load(path)
                executable = stored or _compile_and_store(key, partial(function, **static), arguments, tuning)
            _executables[key] = executable, call, identity
    return executable


class _OwnCodePickler(pickle.Pickler):
    """Pickling meets every class and function however deep it lies, and refuses lambdas and closures by itself."""

    def reducer_override(self, item: Any) -> Any:
        package, part, *_ = f"{item.__module__}.".split(".") if callable(item) else ("builtins", "")
        if package not in ("jaxtail", "builtins", "copyreg", "functools", *disk.LIBRARIES) or part in FRONT_ENDS:
            raise pickle.PicklingError
        return NotImplemented


def _description(key: tuple) -> bytes | None:
    """The key in a form that holds in every process, or None if it may lead to a user's code."""
    pickler = _OwnCodePickler(stream := io.BytesIO())
    pickler.fast = True  # Equal values give equal bytes, whether or not they are one object.
    with suppress(Exception):
        pickler.dump((*key[:3], repr(key[3:])))
        return None if is_patched(current_call.get() or object()) else stream.getvalue()
    return None


def _compile_and_store(key: tuple, function: Any, arguments: tuple, tuning: Tuning) -> Program:
    with trace_scope("jaxtail's own code"):
        program = trace(function, arguments, is_stored=True).compile(tuning)
    # Only now, for tracing may have imported a file that was edited.
    if (description := _description(key)) and (path := disk.path_for(description, object())):
        disk.store(path, program)
    return program
