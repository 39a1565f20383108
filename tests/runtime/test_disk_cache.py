"""What one process stores is right for every other."""

import ast
import os
import shutil
import subprocess
import sys
from importlib.machinery import FileFinder, SourceFileLoader
from pathlib import Path
from unittest import mock

import numpy as np
import pytest

import jaxtail
from jaxtail.numerics.trees import take
from jaxtail.runtime import cache, source

PACKAGE = Path(jaxtail.__file__).parent
RUN = """
from jaxtail.numerics.scaled import scaled
from jaxtail.runtime.cache import run_compiled
print(int(run_compiled(scaled, 1.0)))
"""
EDIT = "open('jaxtail/space/factor.py', 'w').write('FACTOR = 30')\n"


@pytest.fixture
def copy(tmp_path):
    """The package, with a program whose constant comes by a relative import made while it is traced."""
    shutil.copytree(PACKAGE, tmp_path / "jaxtail", ignore=shutil.ignore_patterns("__pycache__"))
    (tmp_path / "jaxtail/space/factor.py").write_text("FACTOR = 2")
    scaled = "def scaled(x):\n    from ..space import factor\n    return factor.FACTOR * x"
    (tmp_path / "jaxtail/numerics/scaled.py").write_text(scaled)
    return tmp_path


def run(copy, code, **variables):
    environment = os.environ | {"JAXTAIL_CACHE": str(copy / "cache"), "PYTHONPATH": str(copy)} | variables
    done = subprocess.run([sys.executable, "-c", code], cwd=copy, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return int(done.stdout)


def entries(copy):
    return list(copy.glob("cache/*"))


def test_an_edit_under_an_open_process_stores_nothing(copy):
    assert run(copy, "import jaxtail.space.factor\n" + EDIT + RUN) == 2
    assert not entries(copy)


@pytest.mark.headline
def test_an_edit_before_a_lazy_import_neither_loads_nor_stores(copy):
    assert run(copy, RUN) == 2
    assert run(copy, "import jaxtail\n" + EDIT + RUN) == 30
    assert len(entries(copy)) == 1


@pytest.mark.headline
def test_any_file_but_a_front_ends_changes_the_key(copy):
    assert run(copy, RUN) == 2
    for name, count in [("cli/flags.py", 1), ("space/factor.py", 2), ("numerics/table.csv", 3)]:
        (copy / "jaxtail" / name).write_text("FACTOR = 30")
        assert run(copy, RUN) == (2 if count == 1 else 30)
        assert len(entries(copy)) == count


@pytest.mark.headline
def test_with_the_cache_off_a_patch_takes_effect_and_is_not_stored(copy):
    patch = "import jaxtail.space.factor\njaxtail.space.factor.FACTOR = 7"
    assert run(copy, RUN) == 2
    assert run(copy, patch + RUN, JAXTAIL_CACHE="off") == 7
    assert run(copy, RUN) == 2
    assert len(entries(copy)) == 1


def test_jaxs_own_cache_does_not_break_an_entry(copy):
    forget = "from jaxtail.runtime import cache\ncache._executables.clear()\n"
    empty = "import shutil\nshutil.rmtree('cache')\n"
    quietly = RUN.replace("print", "")
    code = quietly + forget + empty + quietly + forget + RUN  # The second compilation could come from JAX's cache.
    assert run(copy, code, JAX_COMPILATION_CACHE_DIR="jax_cache", JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS="0") == 2
    assert len(entries(copy)) == 1


@pytest.fixture
def afresh(tmp_path, monkeypatch):
    """Runs a tiny program as a new process would."""
    monkeypatch.setenv("JAXTAIL_CACHE", str(tmp_path))

    def element(index):
        with mock.patch.dict(cache._executables, clear=True):
            return cache.run_compiled(take, np.arange(3.0), index=index)

    return element


def test_a_damaged_or_misplaced_entry_is_replaced(tmp_path, afresh):
    afresh(1)
    (path,) = tmp_path.iterdir()
    afresh(2)
    (other,) = set(tmp_path.iterdir()) - {path}
    for content in (b"", path.read_bytes()[:-9], other.read_bytes()):
        path.write_bytes(content)
        assert afresh(1) == 1
        assert path.read_bytes() != content


def test_eviction_keeps_the_newest_and_survives_a_rival(tmp_path, afresh, monkeypatch):
    for number in range(505):
        (tmp_path / f"{number}.jaxtail").touch()
        os.utime(tmp_path / f"{number}.jaxtail", (number, number))
    with monkeypatch.context() as rival:
        rival.setattr(os.path, "getmtime", lambda path: os.stat(tmp_path / "just evicted"))
        assert afresh(1) == 1
    assert afresh(2) == 2
    assert len(list(tmp_path.iterdir())) == 500
    assert not (tmp_path / "6.jaxtail").exists()


def test_no_program_can_reach_a_front_end_or_a_changing_global():
    """Either would go unnoticed by the key."""
    for path in PACKAGE.rglob("*.py"):
        if path.relative_to(PACKAGE).parts[0] in (*source.FRONT_ENDS, "__main__.py"):
            continue
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            assert not isinstance(node, ast.Global) or path.name == "errors.py", path
            if isinstance(node, ast.Import | ast.ImportFrom):
                names = (f"{getattr(node, 'module', '')}.{alias.name}" for alias in node.names)
                assert set(source.FRONT_ENDS).isdisjoint(".".join(names).split(".")), path


def test_importing_jaxtail_leaves_pythons_imports_alone():
    finders = [finder for folder, finder in sys.path_importer_cache.items() if folder.startswith(str(PACKAGE))]
    assert {type(finder) for finder in finders} == {FileFinder}
    assert type(cache.__spec__.loader) is SourceFileLoader
