"""Wall time and peak memory of whole commands, with an empty cache and again. Run it on an idle machine."""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

FIELD = "--fix delta=0.5,range=0.5,smooth=1"
# The commands that make the input, and the one that is timed.
CASES = {
    "small": ([f"simulate --n-sites 5 {FIELD} --out a.csv"], "fit a.csv --sites a_sites.csv"),
    "100-sites": ([f"simulate --n-sites 100 {FIELD} --out a.csv"], "fit a.csv --sites a_sites.csv"),
    "500-pairwise": (
        [f"simulate --n-sites 500 {FIELD} --out a.csv"],
        "fit a.csv --sites a_sites.csv --method pairwise",
    ),
    "bootstrap": (
        [f"simulate --n-sites 20 --rows 2800 {FIELD} --out a.csv", "fit a.csv --sites a_sites.csv --out a.json"],
        "bootstrap a.csv --fit a.json --replicates 200 --block-length 14",
    ),
    "victoria": ([], "fit {data}/victoria_rain.csv --sites {data}/victoria_rain_sites.csv"),
    "gof": ([], "gof {data}/swiss_rain51.csv --sites {data}/swiss_rain51_sites.csv --model schlather --fix smooth=1"),
}
CASES["gof-two-level"] = [], f"{CASES['gof'][1]} --second-level 2500"


def run(line, folder, data):
    """Seconds, and peak gigabytes (as Linux counts them)."""
    command = [sys.executable, "-m", "jaxtail", *(word.format(data=data) for word in line.split())]
    start = time.perf_counter()
    process = subprocess.Popen(command, cwd=folder, env=os.environ | {"JAXTAIL_CACHE": folder}, stdout=sys.stderr)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise RuntimeError(f"jaxtail {line} failed.")
    return time.perf_counter() - start, usage.ru_maxrss / 2**20


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", nargs="+", default=list(CASES)[:4], choices=list(CASES))
    parser.add_argument("--data", type=Path, default=Path(), help="the folder with the real data")
    arguments = parser.parse_args()
    for name in arguments.cases:
        preparation, timed = CASES[name]
        with tempfile.TemporaryDirectory() as folder:
            for line in preparation:
                run(line, folder, arguments.data)
            for state in ("first",) if name in ("bootstrap", "gof", "gof-two-level") else ("first", "repeated"):
                seconds, memory = run(timed, folder, arguments.data.resolve())
                print(f"{name}, {state}: {seconds:.1f} s, {memory:.2f} GB", flush=True)


if __name__ == "__main__":
    main()
