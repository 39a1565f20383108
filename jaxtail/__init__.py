"""Fast, trustworthy models for the extremes of spatial data.

The names below are the public API. They load on first use, so that the command line starts quickly.
"""

import lazy_loader

import jaxtail.runtime.source  # noqa: F401  (it notes the files before any of them loads)

__version__ = "0.1.0"
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
