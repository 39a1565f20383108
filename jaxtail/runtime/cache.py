"""Running pure functions with tuned compiler settings, and keeping their executables between runs.

JAX's own cache is keyed on the traced program, and tracing a fit takes seconds. This one is keyed on
the source and the arguments' shapes, so a repeated command traces nothing. The source says nothing of
users' code, so a program that holds any stays off the disk, and is traced again in each call of the API.
"""

import hashlib
import io
import os
import pickle
import platform
import sys
import uuid
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from importlib.metadata import version
from pathlib import Path
from threading import Lock
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax.experimental.serialize_executable import deserialize_and_load, serialize
from platformdirs import user_cache_path

from jaxtail.runtime.devices import present_device
from jaxtail.runtime.files import write_atomically
from jaxtail.runtime.settings import Tuning, current_call, options_for
from jaxtail.runtime.source import FRONT_ENDS, is_edited, is_patched, source_digest
from jaxtail.runtime.turns import fans_out, in_turn_if

T = TypeVar("T")

_MOST_FILES = 500
_LIBRARIES = ("jax", "jaxlib", "numpy", "numpyro", "optax", "scipy")
# Each executable, the last call in which it was known to be right, and its description or its lowered form.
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
            identity: object = _description(key)
            if identity is None:
                with trace_scope(call):
                    lowered = jax.jit(partial(function, **static)).lower(*arguments)
                if (identity := _lowered_form(lowered)) != known:
                    executable = in_turn_if(fans_out(lowered), lowered.compile(options_for(tuning)))
            elif identity != known:
                stored = (path := _cache_path(key)) and _load(path)
                executable = stored or _compile_and_store(key, partial(function, **static), arguments, tuning)
            _executables[key] = executable, call, identity
    return executable


class _OwnCodePickler(pickle.Pickler):
    """Pickling meets every class and function however deep it lies, and refuses lambdas and closures by itself."""

    def reducer_override(self, item: Any) -> Any:
        package, part, *_ = f"{item.__module__}.".split(".") if callable(item) else ("builtins", "")
        if package not in ("jaxtail", "builtins", "copyreg", "functools", *_LIBRARIES) or part in FRONT_ENDS:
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


def _lowered_form(lowered: Any) -> object:
    text = lowered.as_text()
    if "callback" in text or "jax.const" in text:  # Python callbacks and hoisted constants are not in the text.
        return object()
    return hashlib.sha256(text.encode()).digest(), lowered.out_tree


@cache
def _machine() -> tuple:
    processor = platform.node()
    with suppress(OSError, StopIteration), open("/proc/cpuinfo") as lines:
        processor = next(line for line in lines if line.startswith(("flags", "Features")))
    return processor, platform.python_version(), jax.devices(), os.environ.get("XLA_FLAGS")


_installed = cache(version)


def _cache_path(key: tuple) -> Path | None:
    folder = os.environ.get("JAXTAIL_CACHE") or user_cache_path("jaxtail")
    with suppress(OSError):
        if folder != "off" and (description := _description(key)) and (source := source_digest()) and not is_edited():
            # A library may have been upgraded since it was loaded.
            versions = [getattr(sys.modules.get(name), "__version__", None) or _installed(name) for name in _LIBRARIES]
            name = hashlib.sha256(description + repr((source, versions, _machine())).encode()).hexdigest()[:32]
            return Path(folder) / f"{name}.jaxtail"
    return None


def _load(path: Path) -> Any:
    with suppress(Exception):  # Whatever is wrong with a cache entry, compiling again mends it.
        content = path.read_bytes()
        if hashlib.sha256(path.name.encode() + content[32:]).digest() == content[:32]:
            _link_lapack()
            os.utime(path)
            (stored, must_wait), device = pickle.loads(content[32:]), present_device()
            program, arguments, results = stored
            return in_turn_if(must_wait, deserialize_and_load(program, arguments, results, device.client, [device]))


@cache
def _link_lapack() -> None:
    """JAX looks up LAPACK's routines when it first lowers a call to one, which a loaded executable skips."""
    jax.jit(jnp.linalg.cholesky).lower(jax.ShapeDtypeStruct((2, 2), float))


def _compile_and_store(key: tuple, function: Any, arguments: tuple, tuning: Tuning) -> Any:
    # What JAX loads from its own disk cache serialises without its machine code. A new name is never found there.
    function.__name__ = f"program_{uuid.uuid4().hex}"
    with trace_scope("jaxtail's own code"):
        lowered = jax.jit(function).lower(*arguments)
    executable, must_wait = lowered.compile(options_for(tuning)), fans_out(lowered)
    if (path := _cache_path(key)) is not None:  # Only now, for tracing may have imported a file that was edited.
        with suppress(Exception):  # A cache that cannot be written only costs time.
            content = pickle.dumps((serialize(executable), must_wait))
            path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            write_atomically(path, hashlib.sha256(path.name.encode() + content).digest() + content)
            for old in sorted(path.parent.glob("*.jaxtail"), key=os.path.getmtime)[:-_MOST_FILES]:
                old.unlink(missing_ok=True)
    return in_turn_if(must_wait, executable)
