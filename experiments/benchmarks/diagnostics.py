"""The M-estimator and the table of pairs, once compiled. Run it on an idle machine."""

import argparse
import resource
import time
from pathlib import Path

from likelihood import cpu_seconds

import jaxtail as jt
from jaxtail.diagnostics.pair_table import pair_table
from jaxtail.runtime.settings import numerical_settings

AUTHORS_SECONDS = 55


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder with the Victoria rainfall files")
    folder = parser.parse_args().data
    data = jt.read_data(folder / "victoria_rain.csv", folder / "victoria_rain_sites.csv", distance="planar")
    options = {"model": "inverted-brown-resnick", "method": "m-estimator", "joint_exceedances": 400}
    seconds, _ = cpu_seconds(lambda _: jt.fit(data, **options), 5)
    print(
        f"M-estimate (3.8) with errors: {seconds:.2f} CPU s, {AUTHORS_SECONDS / seconds:.0f} times the authors' speed"
    )
    seconds, _ = cpu_seconds(lambda _: pair_table(data, 0.95, 1e4), 3)
    print(f"Every estimate for 780 pairs: {seconds:.1f} CPU s")

    # The North Sea hindcast is restricted, so simulated data of its shape stand in.
    large, start = jt.simulate("gaussian", 150, rows=58_585), time.perf_counter()
    jt.diagnose(large, threshold=0.9)
    seconds, memory = time.perf_counter() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    print(f"diagnose, 150 sites by 58,585 rows, with bands and compiling: {seconds:.0f} s, {memory:.2f} GB")


if __name__ == "__main__":
    with numerical_settings():
        main()
