"""What the case studies share."""

import argparse
from pathlib import Path

from jaxtail.presentation.plots.style import new_figure, save_figure


def arguments(description, replicates=100):
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("data", type=Path, help="the folder with the data files")
    parser.add_argument("out", type=Path, help="a folder for the fits and plots")
    parser.add_argument("--replicates", type=int, default=replicates)
    found = parser.parse_args()
    found.out.mkdir(parents=True, exist_ok=True)
    return found


def step(title, result):
    print(f"\n== {title} ==\n\n{result}", flush=True)
    return result


def plot(path, draw, result):
    figure = new_figure()
    draw(result, figure.add_subplot())
    save_figure(path, figure)
