"""Running pure functions with tuned compiler settings, and keeping their executables between runs.

JAX's own cache is keyed on the traced program, and tracing a fit takes seconds. This one is keyed on
the source and the arguments' shapes, so a repeated command traces nothing. The source says nothing of
users' code, so a program that holds any stays off the disk, and is traced again in each call of the API.
"""

import io
import pickle
from collections import OrderedDict
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from threading import Lock, RLock
from typing import Any, NamedTuple, TypeVar
from weakref import WeakValueDictionary

import jax

from jaxtail.runtime import disk, memory
from jaxtail.runtime.programs import Program, trace
from jaxtail.runtime.settings import Tuning, current_call
from jaxtail.runtime.source import FRONT_ENDS

T = TypeVar("T")


class _ProgramKey(NamedTuple):
    function: Callable[..., Any]
    structure: Any  # of the arguments
    constants: tuple[tuple[str, Any], ...]
    shapes: tuple[Any, ...]
    jax_settings: tuple[tuple[str, Any], ...]
    tuning: Tuning


class _KeptProgram(NamedTuple):
    program: Program
    checked_in: object  # the last call of the API in which it was known to be right
    identity: object  # its description, or the identity of its trace if it holds a user's code


# From the least recently used to the most.
_executables: OrderedDict[_ProgramKey, _KeptProgram] = OrderedDict()
# Threads that want the same program wait for one compilation. A lock lasts only while some thread holds it.
_program_locks: WeakValueDictionary[_ProgramKey, Any] = WeakValueDictionary()
_bookkeeping = RLock()
# Within `trace_scope(value)`, jitted functions at any depth reuse only the traces made under the same value.
trace_scope = jax.make_user_context()


def run_compiled(function: Callable[..., T], *arguments: Any, **static: Any) -> T:
    """Call one of jaxtail's pure functions through the caches. Keywords but `tuning` are compile-time constants."""
    return jax.block_until_ready(executable_for(function, *arguments, **static)(*arguments))


def executable_for(function: Callable[..., Any], *arguments: Any, tuning: Tuning = Tuning.FULL, **static: Any) -> Any:
    """The compiled function, which takes any arguments shaped like these."""
    leaves, structure = jax.tree.flatten(arguments)
    shapes = tuple(map(jax.typeof, leaves))
    key = _ProgramKey(function, structure, tuple(static.items()), shapes, tuple(jax.config.values.items()), tuning)
    call = current_call.get() or object()
    with _bookkeeping:
        kept = _recall(key)
        if kept is not None and kept.checked_in is call:
            return kept.program
        program_lock = _program_locks.setdefault(key, Lock())
    with program_lock:
        with _bookkeeping:
            kept = _executables.get(key)  # Another thread may have made it meanwhile.
        if kept is None or kept.checked_in is not call:
            kept = _up_to_date(kept, key, arguments, call)
            with _bookkeeping:
                _executables[key] = kept
    return kept.program


def make_room() -> None:
    """Drop the programs that have gone longest unused, if the process holds too many."""
    with _bookkeeping:
        memory.make_room(_executables)


def _recall(key: _ProgramKey) -> _KeptProgram | None:
    """The program that is in memory, if any. It becomes the most recently used."""
    kept = _executables.get(key)
    if kept is not None:
        _executables.move_to_end(key)
    return kept


def _up_to_date(kept: _KeptProgram | None, key: _ProgramKey, arguments: tuple, call: object) -> _KeptProgram:
    """The kept program if it is still right, and otherwise one from the disk or the compiler."""
    function = partial(key.function, **dict(key.constants))
    description = _description(key)
    if description is None:
        with trace_scope(call):
            traced = trace(function, arguments, is_stored=False)
            identity = traced.identity()
            if kept is not None and kept.identity == identity:
                return kept._replace(checked_in=call)
            make_room()
            return _KeptProgram(traced.compile(key.tuning), call, identity)
    if kept is not None and kept.identity == description:
        return kept._replace(checked_in=call)
    make_room()
    path = disk.path_for(description, call)
    program = None if path is None else disk.load(path)
    if program is None:
        program = _compile_and_store(description, function, arguments, key.tuning)
    return _KeptProgram(program, call, description)


class _OwnCodePickler(pickle.Pickler):
    """Pickling meets every class and function however deep it lies, and refuses lambdas and closures by itself."""

    def reducer_override(self, item: Any) -> Any:
        package, part, *_ = f"{item.__module__}.".split(".") if callable(item) else ("builtins", "")
        if package not in ("jaxtail", "builtins", "copyreg", "functools", *disk.LIBRARIES) or part in FRONT_ENDS:
            raise pickle.PicklingError
        return NotImplemented


def _description(key: _ProgramKey) -> bytes | None:
    """The key in a form that holds in every process, or None if it may lead to a user's code."""
    stream = io.BytesIO()
    pickler = _OwnCodePickler(stream)
    pickler.fast = True  # Equal values give equal bytes, whether or not they are one object.
    with suppress(Exception):
        pickler.dump((key.function, key.structure, key.constants, repr((key.shapes, key.jax_settings, key.tuning))))
        return stream.getvalue()
    return None


def _compile_and_store(description: bytes, function: Callable[..., Any], arguments: tuple, tuning: Tuning) -> Program:
    with trace_scope("jaxtail's own code"):
        program = trace(function, arguments, is_stored=True).compile(tuning)
    # The files are checked afresh, for tracing may have imported one that was edited.
    path = disk.path_for(description, object())
    if path is not None:
        disk.store(path, program)
    return program
