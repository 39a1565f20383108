"""Running pure functions with tuned compiler settings, and keeping their executables between runs.

JAX's own cache is keyed on the traced program, and tracing a fit takes seconds. This one is keyed on
the source and the arguments' shapes, so a repeated command traces nothing.
"""

import hashlib
import os
import pickle
import platform
import re
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from importlib.metadata import version
from pathlib import Path
from threading import Lock
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax.experimental import serialize_executable
from platformdirs import user_cache_path

from jaxtail.runtime.files import write_atomically
from jaxtail.runtime.settings import compiler_options

T = TypeVar("T")

_MOST_FILES = 200
_executables: dict[Any, Any] = {}
_locks: dict[Any, Lock] = {}


def run_compiled(function: Callable[..., T], *arguments: Any, **static: Any) -> T:
    """Call one of jaxtail's pure functions through the caches. Keyword arguments are compile-time constants."""
    return jax.block_until_ready(executable_for(function, *arguments, **static)(*arguments))


def executable_for(function: Callable[..., Any], *arguments: Any, **static: Any) -> Any:
    """The compiled function, which takes any arguments shaped like these."""
    leaves, structure = jax.tree.flatten(arguments)
    shapes = tuple(str(jax.typeof(leaf)) + str(jax.typeof(leaf).weak_type) for leaf in leaves)
    key = function, structure, shapes, tuple(static.items())
    with _locks.setdefault(key, Lock()):  # Threads that want the same program wait for one compilation.
        if key not in _executables:
            path = _cache_path(key, {function.__module__, *_modules_of(structure)})
            _executables[key] = _load(path) or _compile(partial(function, **static), arguments, path)
    return _executables[key]


def _modules_of(structure: Any) -> set[str]:
    kind, constants = structure.node_data() or (type(None), None)
    functions = filter(callable, constants) if isinstance(constants, tuple) else ()
    own = [kind.__module__, *("a function" for _ in functions)]
    return set().union(own, *map(_modules_of, structure.children())) - {"builtins"}


@cache
def _source(module: str) -> str:
    path = Path(__file__).parents[2].joinpath(*module.split("."))
    return (path / "__init__.py" if path.is_dir() else path.with_suffix(".py")).read_text(encoding="utf-8")


def _sources_behind(modules: set[str]) -> list[str]:
    """The text of the modules and of all that they import from jaxtail."""
    queue = sorted(modules)
    for module in queue:
        for name, members in re.findall(r"from (jaxtail\.[\w.]+) import ([\w, ]*)", _source(module)):
            is_package = Path(__file__).parents[2].joinpath(*name.split(".")).is_dir()
            found = [f"{name}.{member.split()[0]}" for member in members.split(",")] if is_package else [name]
            queue.extend(other for other in found if other not in queue)
    return [_source(module) for module in queue]


@cache
def _environment() -> str:
    processor = platform.node()
    with suppress(OSError, StopIteration), open("/proc/cpuinfo") as lines:
        processor = next(line for line in lines if line.startswith(("flags", "Features")))
    libraries = [version(name) for name in ("jax", "jaxlib", "numpyro", "optax", "scipy")]
    machine = processor, platform.python_version(), jax.devices(), os.environ.get("XLA_FLAGS")
    return repr((libraries, machine))


def _cache_path(key: tuple, modules: set[str]) -> Path | None:
    folder = os.environ.get("JAXTAIL_CACHE") or user_cache_path("jaxtail")
    # A user's own classes may change between runs without our knowing, so they stay off the disk.
    if folder == "off" or not all(module.startswith("jaxtail.") for module in modules):
        return None
    function, *rest = key
    settings = jax.config.jax_default_prng_impl, jax.config.jax_threefry_partitionable  # type: ignore[attr-defined]
    description = repr((function.__qualname__, rest, settings, _environment(), _sources_behind(modules))).encode()
    return Path(folder) / f"{hashlib.sha256(description).hexdigest()[:32]}.jaxtail"


def _load(path: Path | None) -> Any:
    if path is None:
        return None
    try:
        content = path.read_bytes()
        if hashlib.sha256(content[32:]).digest() != content[:32]:
            return None
        _link_lapack()
        os.utime(path)
        code, inputs, outputs = pickle.loads(content[32:])
        return serialize_executable.deserialize_and_load(code, inputs, outputs, execution_devices=jax.devices()[:1])
    except Exception:  # Whatever is wrong with a cache entry, compiling again mends it.
        return None


@cache
def _link_lapack() -> None:
    """JAX looks up LAPACK's routines when it first lowers a call to one, which a loaded executable skips."""
    jax.jit(jnp.linalg.cholesky).lower(jax.ShapeDtypeStruct((2, 2), float))


def _compile(function: Callable, arguments: tuple, path: Path | None) -> Any:
    executable = jax.jit(function).lower(*arguments).compile(compiler_options())
    if path is not None:
        with suppress(OSError, ValueError):  # A cache that cannot be written only costs time.
            content = pickle.dumps(serialize_executable.serialize(executable))
            path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            write_atomically(path, hashlib.sha256(content).digest() + content)
            for old in sorted(path.parent.glob("*.jaxtail"), key=os.path.getmtime)[:-_MOST_FILES]:
                old.unlink()
    return executable
