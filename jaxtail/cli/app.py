"""The application, and the way in which a function becomes one of its commands."""

from collections.abc import Callable
from inspect import Parameter, Signature
from typing import Annotated, Any

import typer

import jaxtail
from jaxtail.cli.flags import SHARED, Flag
from jaxtail.cli.reading import READING, run_on_data
from jaxtail.errors import option, speaking_of_flags

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)


def subcommand(shared: str, /, **own: Flag) -> Callable[[Callable[..., None]], None]:
    """Adds a command with the `shared` flags named, its `own`, --json and, if it takes DATA, the reading flags.

    It gets each as the argument of the same name, ready for the Python function that it calls.
    """
    flags = {name: SHARED[name] for name in shared.split()} | own | {"json": SHARED["json"]}
    flags |= READING if "data" in flags else {}

    def add(function: Callable[..., None]) -> None:
        def run(**given: Any) -> None:
            for name, (_, _, parse) in flags.items():
                given[name] = given[name] if parse is None or given[name] is None else parse(option(name), given[name])
            run_on_data(function, **given) if "data" in flags else function(**given)

        named = [
            Parameter(name, Parameter.KEYWORD_ONLY, default=x.default, annotation=x.annotation)
            for name, x in flags.items()
        ]
        run.__signature__, run.__annotations__ = Signature(named), {x.name: x.annotation for x in named}  # type: ignore[attr-defined]
        app.command(function.__name__.removesuffix("_"), help=function.__doc__)(run)

    return add


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"jaxtail {jaxtail.__version__}")
        raise typer.Exit


@app.callback()
def _jaxtail(
    context: typer.Context,
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Print the version.")] = False,
) -> None:
    """Models for the extremes of spatial data. Try `jaxtail demo`."""
    context.with_resource(speaking_of_flags())
