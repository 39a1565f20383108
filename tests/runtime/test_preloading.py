"""A command loads the programs that it used last time, and a wrong guess changes nothing."""

import json
import os
import subprocess
import sys
from unittest import mock

import numpy as np
import pytest

from jaxtail.cli.preloading import preloading
from jaxtail.numerics.trees import take
from jaxtail.runtime import cache, disk


@pytest.fixture
def command(tmp_path, monkeypatch):
    """Runs a tiny program as a new process's command would. Also says how many entries loaded ahead it still holds."""
    monkeypatch.setenv("JAXTAIL_CACHE", str(tmp_path))

    def run(index):
        with mock.patch.dict(cache._executables, clear=True), mock.patch.dict(disk.used, clear=True), preloading("fit"):
            for begun in disk._ahead.values():
                begun.exception()
            return cache.run_compiled(take, np.arange(3.0), index=index), len(disk._ahead)

    return run


def test_the_second_run_takes_what_was_loaded_ahead(command, tmp_path):
    assert command(1) == (1, 0)
    with mock.patch.object(type(tmp_path), "read_bytes", autospec=True, side_effect=type(tmp_path).read_bytes) as read:
        assert command(1) == (1, 1)
    assert [call.args[0].suffix for call in read.call_args_list].count(".jaxtail") == 1


def test_a_wrong_guess_is_neither_used_nor_kept_in_memory(command):
    assert [command(index) for index in (1, 2, 2, 1)] == [(1, 0), (2, 0), (2, 1), (1, 0)]


def test_a_large_program_is_not_loaded_on_a_guess(command, monkeypatch):
    monkeypatch.setattr("jaxtail.cli.preloading._LARGEST", 100)
    assert [command(1), command(1)] == [(1, 0), (1, 0)]


@pytest.mark.parametrize("damage", [b"", b"\xff\x00", b"other-machine\nsome.jaxtail"])
def test_a_damaged_or_foreign_note_is_ignored_and_rewritten(command, tmp_path, damage):
    command(1)
    (tmp_path / "fit.last").write_bytes(damage)
    assert [command(1), command(1)] == [(1, 0), (1, 1)]


@pytest.mark.parametrize("damage", [lambda path: path.unlink(), lambda path: path.write_bytes(b"damaged")])
def test_a_lost_entry_is_compiled_again(command, tmp_path, damage):
    command(1)
    damage(*tmp_path.glob("*.jaxtail"))
    assert command(1) == (1, 1)


def test_nothing_is_noted_without_a_cache(command, tmp_path, monkeypatch):
    monkeypatch.setenv("JAXTAIL_CACHE", "off")
    monkeypatch.chdir(tmp_path)
    assert [command(1), command(1)] == [(1, 0), (1, 0)]
    assert not list(tmp_path.iterdir())


@pytest.mark.headline
def test_a_repeated_fit_is_the_same_and_imports_nothing_that_only_compiling_needs(tmp_path):
    def run(line):
        environment = {name: value for name, value in os.environ.items() if not name.endswith("_NUM_THREADS")}
        words = [sys.executable, "-X", "importtime", "-m", "jaxtail", *line.split()]
        return subprocess.run(words, cwd=tmp_path, env=environment, capture_output=True, text=True)

    assert run("simulate --n-sites 5 --fix range=0.5 --out a.csv").returncode == 0
    first, again = (run("fit a.csv --sites a_sites.csv --json") for _ in range(2))
    assert again.returncode == 0 and json.loads(again.stdout) == json.loads(first.stdout)
    for module in ("scipy.linalg", "scipy.stats", "optax", "jaxtail.runtime.outlining"):
        assert f" {module}" not in again.stderr
    refused = run("fit a.csv --sites a_sites.csv --threshold 2")
    assert refused.returncode == 2 and "jaxtail: " in refused.stderr


def test_an_earlier_exit_handler_still_runs():
    code = "import atexit, runpy; atexit.register(print, 'saved'); runpy.run_module('jaxtail', run_name='__main__')"
    done = subprocess.run([sys.executable, "-c", code, "--version"], capture_output=True, text=True, check=True)
    assert done.stdout.split()[::2] == ["jaxtail", "saved"]
