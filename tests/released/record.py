"""Record a release: `python tests/released/record.py [COMMIT]` writes tests/released/<short commit>/.

The recording runs that commit's own source, through the public API and the command line alone.
"""

import argparse
import contextlib
import io
import json
import os
import shutil
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

HERE = Path(__file__).resolve().parent
ROOT = HERE.parents[1]


def _git(*arguments):
    return subprocess.run(["git", *arguments], cwd=ROOT, check=True, stdout=subprocess.PIPE).stdout


def _as_lines(value, indent=""):
    """JSON with each short part on one line, to be small and to read well in a diff."""
    text, inner = json.dumps(value, ensure_ascii=False, allow_nan=False), indent + " "
    if len(text) > 110 and isinstance(value, dict):
        items = (f"{inner}{json.dumps(key)}: {_as_lines(item, inner)}" for key, item in value.items())
        return "{\n" + ",\n".join(items) + f"\n{indent}}}"
    if len(text) > 110 and isinstance(value, list) and isinstance(value[0], dict):
        return "[\n" + ",\n".join(inner + _as_lines(item, inner) for item in value) + f"\n{indent}]"
    return text


def _write(name, value):
    Path(name).write_text(_as_lines(value) + "\n", encoding="utf-8")


def record_here(source):
    """Fill the current folder, in a process that imports jaxtail from `source`."""
    import jaxtail
    from tests.released import answers, commands, interface, stored

    assert Path(jaxtail.__file__).is_relative_to(source), f"jaxtail came from {jaxtail.__file__}"
    flags = commands.list_flags()
    if untried := flags.keys() - {"jaxtail", *(line.split()[0] for line in commands.CASES.values())}:
        sys.exit(f"Add cases to commands.py for: {', '.join(sorted(untried))}.")
    _write("flags.json", flags)
    _write("interface.json", interface.list_interface())
    stored.write_data()
    _write("columns.json", interface.list_columns())
    stored.write_files()
    _write("values.json", stored.read_files())
    _write("answers.json", answers.record_answers())
    _write("configs.json", stored.read_configs())
    cases = {}
    for name, line in commands.CASES.items():
        print(f"jaxtail {line} --json", flush=True)
        with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(shutil.copytree(".", f"{scratch}/copy")):
            status, keys = commands.run_for_keys(line)
        assert status == name.endswith("-failed"), f"its status was {status}"
        cases[name] = {"line": line, "status": status, "keys": keys}
    _write("commands.json", cases)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit", nargs="?", default="HEAD")
    commit = _git("rev-parse", "--short=7", f"{parser.parse_args().commit}^{{commit}}").decode().strip()
    if (target := HERE / commit).exists():
        sys.exit(f"{target} exists. A release is recorded once.")
    with tempfile.TemporaryDirectory() as scratch:
        source, folder = Path(scratch).resolve() / "source", Path(scratch) / "record"
        with tarfile.open(fileobj=io.BytesIO(_git("archive", commit, "jaxtail", "configs"))) as archive:
            archive.extractall(source, filter="data")
        shutil.copytree(HERE / "inputs", folder)
        shutil.copytree(source / "configs", folder / "configs")
        program = f"from tests.released.record import record_here; record_here({str(source)!r})"
        environment = os.environ | {"PYTHONPATH": f"{source}{os.pathsep}{ROOT}", "PYTHONDONTWRITEBYTECODE": "1"}
        subprocess.run([sys.executable, "-c", program], cwd=folder, env=environment, check=True)
        shutil.copytree(folder, target, ignore=shutil.ignore_patterns("__pycache__"))
    print(f"Recorded {commit} in {target.relative_to(ROOT)}.")


if __name__ == "__main__":
    main()
