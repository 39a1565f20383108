"""The versions that a result depends on."""

import platform
from importlib.metadata import version

import jaxtail


def library_versions() -> dict[str, str]:
    libraries = {name: version(name) for name in ("jax", "jaxlib", "numpy", "optax", "scipy")}
    return {"jaxtail": jaxtail.__version__, "python": platform.python_version(), **libraries}
