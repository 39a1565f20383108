"""The command line as a script sees it: its commands, their flags, and the keys of their JSON."""

import gc
import inspect
import io
import json
import runpy
import shlex
import signal
import sys
import typing
from contextlib import redirect_stdout
from pathlib import Path
from unittest import mock

import typer

from tests.released.releases import CORRECTED_DEFAULTS

FIT = "rain.csv --sites rain_sites.csv"
ALL_YEAR = "all_year.csv --sites rain_sites.csv --formula 'log_scale ~ site + harmonics(doy, 1) + year'"
SEASONAL = f"{ALL_YEAR} --model gaussian --method matching --seasons 11-4,5-10"
# They run in a release's folder. Most share one model and shape of data, so that little is compiled.
CASES = {
    "simulate": "simulate --n-sites 4 --rows 1200 --fix delta=0.6 --out new.csv",
    "fit": f"fit {FIT} --out new.json",
    "fit-failed": f"fit {FIT} --fix smooth=2,range=1e8",
    "fit-maxima": "fit maxima.csv --sites rain_sites.csv --model brown-resnick --margins gev",
    "fit-m-estimator": f"fit {FIT} --model inverted-brown-resnick --method m-estimator",
    "fit-auto": f"fit {FIT} --model auto",
    "fit-seasonal": f"fit {SEASONAL}",
    "inspect": f"inspect {FIT}",
    "margins": f"margins {ALL_YEAR} --return-period 50 --out new.json",
    "events": "events --fit fits/seasonal.json --n-years 50 --out new.nc",
    "validate": f"validate {FIT} --model gaussian --method matching",
    "bootstrap": "bootstrap rain.csv --fit fits/censored.json --replicates 20 --out new.json",
    "test": "test rain.csv --fit fits/censored.json",
    "compare": f"compare {FIT} --models hw,gaussian",
    "compare-crps": f"compare {FIT} --models hw,gaussian --crps",
    "check": "check rain.csv --fit fits/censored.json --replicates 20",
    "risk": "risk fits/censored.json --at-least 2 --return-period 10",
    "risk-posterior": "risk posterior.nc --columns s1,s2 --quantile 0.99",
    "risk-auto": "risk fits/auto.json --curve --return-period 10",
    "risk-seasonal": "risk fits/seasonal.json --at-least 2 --level 30 --year 2015 --design-life 5",
    "predict": "predict rain.csv --fit fits/censored.json --grid 3 --draws 100 --out new.csv",
    "crps": "crps rain.csv --fit fits/censored.json",
    "sample": f"sample {FIT} --model gaussian --fix smooth=1 --chains 2 --draws 300 --out new.nc",
    "diagnose": f"diagnose {FIT}",
    "conditional": "conditional rain.csv --given s1 --replicates 20",
    "peaks": "peaks rain.csv --out new.csv",
    "levels": "levels rain.csv --threshold 0.95",
    "levels-maxima": "levels maxima.csv",
    "stability": "stability rain.csv --fit fits/m-estimator.json",
    "gof": "gof maxima.csv --sites rain_sites.csv --replicates 20",
    "coefficients": "coefficients maxima.csv --fit fits/maxima.json",
    "sweep": "sweep tail.toml --out new --batch-size 2",
    "sweep-dry-run": "sweep tail.toml --dry-run",
    "analyse": f"analyse {FIT} --threshold 0.95 --out new.html",
    "demo": "demo --out new.png",
}
_MAY_BE_EMPTY = ("notes", "rivals", "on_boundary", "undetermined")


def run(line):
    """The exit status and output of `python -m jaxtail LINE`, run here to share compiled programs."""
    output, status = io.StringIO(), 0
    threshold, handler = gc.get_threshold(), signal.getsignal(signal.SIGINT)
    try:
        with mock.patch.object(sys, "argv", ["jaxtail", *shlex.split(line)]), redirect_stdout(output):
            runpy.run_module("jaxtail", run_name="__main__")
    except SystemExit as stop:
        status = stop.code or 0
    finally:
        gc.set_threshold(*threshold)
        signal.signal(signal.SIGINT, handler)
    return status, output.getvalue()


def list_flags():
    """Each command's arguments, by position, and flags. Those of `jaxtail` itself are under that name."""
    with mock.patch.object(typer.Typer, "__call__", autospec=True) as call:
        run("--help")
    group = typer.main.get_command(call.call_args.args[0])
    return {name: _flags_of(command) for name, command in {"jaxtail": group, **group.commands}.items()}


def _flags_of(command):
    signature = inspect.signature(command.callback, eval_str=True)
    arguments = [each for each in command.params if each.param_type_name == "argument"]
    found = {f"argument {place}": each for place, each in enumerate(arguments, 1)}
    found |= {
        name: each for each in command.params if each not in arguments for name in (*each.opts, *each.secondary_opts)
    }
    return {
        name: {
            "type": _type_of(signature.parameters[each.name].annotation),
            "required": each.required,
            "repeatable": each.multiple,
            "default": None if each.required else each.default,
        }
        for name, each in found.items()
    }


def _type_of(annotation):
    """Read from the command's own signature, since versions of typer describe types differently."""
    while parts := typing.get_args(annotation):
        annotation = parts[0]
    return {bool: "switch", int: "int", float: "float"}.get(annotation, "text")


def is_corrected(flag, old, new):
    return (old["default"], new["default"]) == CORRECTED_DEFAULTS.get(flag.removeprefix("--"))


def flag_breaks(released, present):
    """What a command line written for the `released` flags of one command would trip over."""
    wider = {"switch": (), "int": ("float", "text"), "float": ("text",), "text": ()}
    for name, old in released.items():
        if (new := present.get(name)) is None:
            yield f"{name} is gone"
        elif (
            new["type"] not in (old["type"], *wider[old["type"]])
            or new["required"] > old["required"]
            or new["repeatable"] < old["repeatable"]
            or (not old["required"] and new["default"] != old["default"] and not is_corrected(name, old, new))
        ):
            yield f"{name} was {old}, and is {new}"
    yield from (f"{name} is new and required" for name in present.keys() - released if present[name]["required"])


def run_for_keys(line):
    status, output = run(f"{line} --json")
    assert output, f"jaxtail {line} printed nothing, and its status was {status}"
    return status, keys_of(json.loads(output))


_runs = {}


def shared_run_for_keys(line):
    """One run serves every release that has the same line, and the same content in the files that the line names."""
    files = [Path(word) for word in shlex.split(line)]
    inputs = (line, *(path.read_bytes() for path in files if path.is_file()))
    if inputs not in _runs:
        _runs[inputs] = run_for_keys(line)
    return _runs[inputs]


def keys_of(record):
    """The JSON types found at each path, such as `.sites[].name`."""
    names = {dict: "object", list: "array", str: "string", bool: "boolean", int: "integer", float: "number"}
    found = {}

    def visit(value, path):
        found.setdefault(path, set()).add(names.get(type(value), "null"))
        if isinstance(value, dict):
            for key, item in value.items():
                visit(item, f"{path}.{key}")
        elif isinstance(value, list):
            for item in value:
                visit(item, f"{path}[]")

    visit(record, "")
    return {path: sorted(kinds) for path, kinds in found.items() if path}


def key_breaks(released, present):
    """What a program that reads the `released` keys would trip over. A null may have gained a value."""
    for path, kinds in released.items():
        if path not in present:
            # Whether there is anything to remark on depends on the numbers.
            if not any(f".{name}[]" in path and f"{path.split('[]')[0]}[]" not in present for name in _MAY_BE_EMPTY):
                yield f"{path} is gone"
            continue
        old, new = set(kinds) - {"null"}, set(present[path]) - {"null"}
        if old and not (new and new <= old | ({"integer"} if "number" in old else set())):
            yield f"{path} was {' or '.join(kinds)}, and is {' or '.join(present[path])}"
