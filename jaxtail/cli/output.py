"""What commands do with their results."""

import sys
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, NoReturn

import typer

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


def check_picture(path: str | None, inputs: Iterable[object]) -> None:
    from jaxtail.presentation.plots.style import picture_format
    from jaxtail.runtime.files import check_output

    if path is not None:
        check_output(path, inputs)
        picture_format(path)


def save_plot(path: str | None, draw: Callable[..., object], result: object) -> None:
    from jaxtail.presentation.plots.style import new_figure, save_figure

    if path is not None:
        figure = new_figure()
        draw(result, ax=figure.add_subplot())
        save_figure(path, figure)
