"""What commands do with their results."""

import sys
from collections.abc import Iterable
from itertools import combinations
from os.path import realpath
from pathlib import Path
from typing import TYPE_CHECKING, NoReturn

import typer

import jaxtail
from jaxtail.errors import InputError
from jaxtail.runtime.files import check_output

if TYPE_CHECKING:
    from pandas import DataFrame

    from jaxtail.estimation.fit import Fit


def show(result: object, json: bool) -> None:
    from jaxtail.io.stored.fits import to_json

    print(to_json(result) if json else result)


def show_table(name: str, table: "DataFrame", json: bool) -> None:
    show({name: table} if json else table.to_string(index=False, float_format="{:.4g}".format, na_rep="-"), json)


def exit_with(failure: str) -> NoReturn:
    print(f"jaxtail: {failure}", file=sys.stderr)
    raise typer.Exit(1)


def exit_if_failed(result: "Fit") -> None:
    if not result.ok:
        exit_with(f"the {result.model.name} fit failed ({result.status}). {result.message}")


def show_and_save(fit: "Fit", json: bool, path: str | None) -> None:
    show(fit, json)
    if path is not None:
        jaxtail.save_fit(path, fit)
    exit_if_failed(fit)


def check_file(path: str | None, inputs: Iterable[object]) -> None:
    if path is not None:
        check_output(path, inputs)


def sites_beside(path: str) -> str:
    return str(Path(path).with_name(f"{Path(path).stem}_sites.csv"))


def distinct_outputs(paths: Iterable[str | None]) -> list[str]:
    """Those that were asked for."""
    outputs = [path for path in paths if path is not None]
    for first, second in combinations(outputs, 2):
        if realpath(first) == realpath(second):
            raise InputError(f"{first}: two outputs cannot share one file.")
    return outputs


def check_picture(path: str | None, inputs: Iterable[object]) -> None:
    if path is not None:
        from jaxtail.presentation.plots.style import picture_format

        check_output(path, inputs)
        picture_format(path)


def save_plot(path: str | None, name: str, result: object, is_figure: bool = False) -> None:
    """By the public function of that name, which is loaded only if it is needed."""
    if path is not None:
        from jaxtail.presentation.plots.style import new_figure, save_figure

        draw = getattr(jaxtail, name)
        save_figure(path, draw(result) if is_figure else draw(result, ax=new_figure().add_subplot()).figure)
