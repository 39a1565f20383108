import gc
import os
from pathlib import Path

import jax
import pytest
from hypothesis import settings

from jaxtail.runtime import cache
from jaxtail.runtime.settings import one_blas_thread

# Workers and subprocesses share compiled fits here, away from the user's own cache.
os.environ["JAXTAIL_CACHE"] = str(Path(__file__).parents[1] / ".pytest_cache" / "executables")
# The suite's time goes on compiling, not running.
# XLA aborts at a flag that it does not know, and the older emitters, which compile in half the time, are to go.
_EMITTERS = " --xla_cpu_use_fusion_emitters=false" * (jax.__version_info__ < (0, 10, 3))
os.environ.setdefault("XLA_FLAGS", f"--xla_backend_optimization_level=0{_EMITTERS}")
gc.set_threshold(100_000)  # Tracing makes millions of objects that stay alive.
jax.config.update("jax_enable_x64", True)
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared_data():
    folder = Path(__file__).parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the real data sets are not distributed with jaxtail; expected in ../shared/data")
    return folder


@pytest.fixture(scope="session", autouse=True)
def _one_blas_thread():
    with one_blas_thread():
        yield


@pytest.fixture(scope="module", autouse=True)
def _room_for_a_file():
    """jaxtail makes room whenever it compiles, but many files compile only with their own `jax.jit`."""
    cache.make_room()
