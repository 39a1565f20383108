"""Flags, each defined once so that it means the same in every command."""

import functools
from collections.abc import Callable, Mapping
from inspect import Parameter, signature
from typing import Annotated, Any

from typer import Argument, Option

from jaxtail.errors import InputError

Data = Annotated[str, Argument(metavar="DATA", help="A CSV, Excel, Parquet, NetCDF or R file.", show_default=False)]
Sites = Annotated[str | None, Option(metavar="FILE", help="A table of site names with x, y or lon, lat.")]
Columns = Annotated[str | None, Option(metavar="A,B,C", help="Use only these columns.")]
Distance = Annotated[str | None, Option(metavar="chord|planar", help="By default chord (km) for lon, lat.")]
MODELS = (
    "hw, gaussian, hot, hot-gpd, student, laplace, slash, hw-dirichlet, hw-inverted-brown-resnick, wadsworth, "
    "random-scale; or, for maxima, max-mixture and the max-stable smith, schlather, geometric-gaussian, "
    "brown-resnick, extremal-t, logistic, asymmetric-logistic, husler-reiss and dirichlet, each also as inverted-NAME"
)
Model = Annotated[str, Option(metavar="NAME", help=f"One of {MODELS}.")]
Method = Annotated[
    str | None, Option(metavar="NAME", help="censored (the default), pairwise, m-estimator or m-estimator-joint.")
]
Cutoff = Annotated[float | None, Option(metavar="DISTANCE", help="Use only pairs this close (inf for all).")]
Ties = Annotated[str, Option(metavar="auto|average|conditional|random", help="auto breaks heavy ties conditionally.")]
SavedFit = Annotated[str, Option("--fit", metavar="FILE", help="A fit saved by `jaxtail fit --out`.")]
Correlation = Annotated[str, Option(metavar="powexp|matern", help="Correlation family.")]
Anisotropic = Annotated[bool, Option("--anisotropic", help="Add ratio and angle (for smith, cov12 and cov22).")]
Fix = Annotated[list[str] | None, Option(metavar="NAME=VALUE", help="Hold a parameter at a value. Repeatable.")]
Threshold = Annotated[
    str | None,
    Option(metavar="U", help="A probability (0.95; none for maxima), or one a site: 0.9,0.95,... or name=0.9,..."),
]
Block = Annotated[str | None, Option(metavar="year|season|JJA|10-3", help="First take maxima of dated data.")]
Censoring = Annotated[str, Option(metavar="partial|joint", help="Censor each low value, or only wholly low rows.")]
Margins = Annotated[str, Option(metavar="rank|gpd|gev|uniform", help="How the data reach the uniform scale.")]
Precision = Annotated[float, Option(metavar="FACTOR", help="Divides the Monte Carlo error: 0.5 is quick, 10 fine.")]
Seed = Annotated[int, Option(metavar="N", help="The same seed gives the same answer.")]
Picture = Annotated[str | None, Option(metavar="FILE", help="Draw the plot: .png, .pdf or .svg.")]
Replicates = Annotated[int, Option(metavar="N", help="The number of bootstrap replicates.")]
BlockLength = Annotated[int | None, Option(metavar="ROWS", help="By default from the serial dependence.")]
RowsPerYear = Annotated[float | None, Option(metavar="N", help="By default from the data's dates.")]
Json = Annotated[bool, Option("--json", help="Print one JSON object and nothing else.")]


def extended(command: Callable, run: Any, added: Mapping[str, tuple[Any, Any]]) -> Callable[..., None]:
    """`run` dressed as `command`, with the `added` flags and their defaults after its own."""
    own = [flag for flag in signature(command).parameters.values() if flag.kind != Parameter.VAR_KEYWORD]
    more = [Parameter(name, Parameter.KEYWORD_ONLY, annotation=flag, default=x) for name, (flag, x) in added.items()]
    functools.update_wrapper(run, command)
    run.__signature__ = signature(command).replace(parameters=own + more)
    run.__annotations__ = {flag.name: flag.annotation for flag in own + more}
    return run


def _number(flag: str, text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise InputError(f"{flag}: '{text}' is not a number.") from None


def named_texts(flag: str, items: list[str], split: Callable[[str, str], tuple] = str.partition) -> dict[str, str]:
    texts: dict[str, str] = {}
    for item in items:
        name, equals, text = (part.strip() for part in split(item, "="))
        if not (name and equals):
            raise InputError(f"{flag}: write NAME=VALUE, not '{item}'.")
        if name in texts:
            raise InputError(f"{flag}: {name} is given twice.")
        texts[name] = text
    return texts


def assignments(flag: str, items: list[str] | None) -> dict[str, float]:
    """NAME=VALUE pairs, from repeated flags or separated by commas."""
    texts = named_texts(flag, [part for group in items or [] for part in group.split(",")], str.rpartition)
    return {name: _number(f"{flag} {name}", text) for name, text in texts.items()}


def plain_numbers(flag: str, text: str) -> list[float]:
    return [_number(flag, part) for part in text.split(",")]


def numbers(flag: str, text: str | None) -> list[float] | dict[str, float] | None:
    """One number, several in order, or several by name."""
    if text is None:
        return None
    return assignments(flag, [text]) if "=" in text else plain_numbers(flag, text)
