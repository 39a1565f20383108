import dataclasses
import json
import os
import subprocess
import sys

import pytest
import typer

import jaxtail as jt
from jaxtail.cli.main import app
from jaxtail.io.readers.reading import Reading


@pytest.fixture
def run(tmp_path):
    def command(line, **environment):
        arguments = [sys.executable, "-m", "jaxtail", *line.split()]
        return subprocess.run(arguments, cwd=tmp_path, capture_output=True, text=True, env=os.environ | environment)

    return command


def test_simulate_then_fit(run, tmp_path):
    assert run("simulate --n-sites 12 --fix delta=0.3 --fix range=0.5 --out a.csv").returncode == 0
    fit = "fit a.csv --sites a_sites.csv"
    printed = json.loads(run(f"{fit} --json --out fit.json").stdout, parse_constant=pytest.fail)
    assert {"model", "status", "params", "se", "loglik", "loglik_mc_se"} <= set(printed)
    assert jt.load_fit(tmp_path / "fit.json").params == printed["params"]

    # This run loads its executables from the cache, and must give the same numbers.
    text = run(fit, LC_ALL="C", PYTHONUTF8="0", PYTHONCOERCECLOCALE="0").stdout
    assert f"Log-likelihood: {printed['loglik']:.3f}" in text
    assert "asymptotic independence" in text

    failed = run(f"{fit} --fix smooth=2,range=1e5 --json")
    assert (failed.returncode, json.loads(failed.stdout)["status"]) == (1, "invalid")
    assert "failed" in failed.stderr


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("fit missing.csv", "missing.csv"),
        ("fit a.csv --fix delta", "NAME=VALUE"),
        ("fit a.csv --threshold high", "'high' is not a number"),
        ("fit a.csv --out a.csv", "overwrite the input"),
        ("levels a.csv --months DJF", "no dates to choose --months by"),
        ("simulate --out b.csv --rows 0", "number of rows"),
    ],
)
def test_bad_input_exits_2_with_one_message(run, tmp_path, line, message):
    (tmp_path / "a.csv").write_text("a,b\n1,2\n3,1\n2,5\n")
    result = run(line)
    assert (result.returncode, result.stdout, result.stderr.count("\n")) == (2, "", 1)
    assert message in result.stderr


def test_every_command_with_data_has_every_reading_flag():
    for command in typer.main.get_command(app).commands.values():
        names = {parameter.name for parameter in command.params}
        assert "data" not in names or names >= {field.name for field in dataclasses.fields(Reading)}, command.name


def test_a_command_says_what_it_read(tmp_path, capsys):
    data = tmp_path / "a.csv"
    data.write_text("year,a,b\n2000,9,9\n2001,1,2\n2002,-999,1\n2003,2,5\n")
    line = ["peaks", str(data), "--out", str(tmp_path / "peaks.csv"), "--years", "2001-", "--missing", "-999"]
    read = f"Read {data}: 3 rows, 2 sites, 2001 to 2003, 16.7% missing.\n"
    app(line, standalone_mode=False)
    text = capsys.readouterr().out
    assert text.startswith(read) and text.count("Kept 3 of 4 rows") == 1
    app([*line, "--json"], standalone_mode=False)
    printed = capsys.readouterr()
    assert (json.loads(printed.out)["storms"], printed.err) == (1, read)


def test_high_level_calls_change_no_global_setting():
    code = "import jaxtail, jax; jaxtail.simulate(); print(jax.numpy.ones(1).dtype)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "float32"


@pytest.mark.slow
def test_demo(run, tmp_path):
    assert "Beside the truth" in run("demo").stdout
    assert (tmp_path / "jaxtail-demo.png").read_bytes().startswith(b"\x89PNG")
