"""A study's config as it is written: TOML, which holds data and never code."""

import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field

from jaxtail.errors import InputError
from jaxtail.io.readers.text import read_text
from jaxtail.runtime.files import PathLike
from jaxtail.sweep.section import LISTED, Names, Section

VERSION = 1
SECTIONS = ("model", "design", "estimator")
MOST_REPLICATES = 10_000_000
Statistic = Literal["mean", "median", "sd", "truth", "bias", "absolute_bias", "rmse"]


class View(Section):
    """Some statistics of some quantities, in the cells and items that `where` picks."""

    name: str = Field(pattern=r"^[A-Za-z0-9][\w.-]{0,80}$")
    values: Annotated[Names, Field(min_length=1)]
    statistics: Annotated[list[Statistic], Field(min_length=1), LISTED] = Field(default=["mean"])
    where: dict[str, Annotated[list[Any], LISTED]] = Field(default={})

    @property
    def labels(self) -> list[str]:
        """The settings or quantities that arrange the values."""
        return list(self.where)


class Plot(View):
    """Plots of one name share a figure."""

    kind: Literal["lines", "boxes", "replicates", "map"] = "lines"
    x: str
    y: str | None = None
    colour: str | None = None
    panels: Names = Field(default=[])
    band: bool = False
    euclidean: bool = False
    reference: float | None = None
    log_x: bool = False
    log_y: bool = False
    title: str = ""
    x_label: str | None = None
    y_label: str | None = None

    @property
    def labels(self) -> list[str]:
        return [*self.where, *self.panels, *filter(None, [self.x, self.y, self.colour])]


class TableView(View):
    rows: Annotated[Names, Field(min_length=1)]
    columns: Names = Field(default=[])
    scale: float = 1.0
    decimals: int = Field(3, ge=0, le=15)

    @property
    def labels(self) -> list[str]:
        return [*self.where, *self.rows, *self.columns]


class Config(Section):
    version: int = VERSION
    title: str = ""
    seed: int = Field(0, ge=0, lt=2**63)
    replicates: int = Field(ge=1, le=MOST_REPLICATES)
    model: dict[str, Any] = Field(default={})
    design: dict[str, Any] = Field(default={})
    estimator: dict[str, Any] = Field(default={})
    settings: dict[str, Any] = Field(default={})  # of a user's own function
    grid: Annotated[list[dict[str, Any]], Field(min_length=1), LISTED] = Field(default=[{}])
    plots: list[Plot] = Field(default=[])
    tables: list[TableView] = Field(default=[])


def read_config(source: PathLike | Mapping[str, Any]) -> Config:
    try:
        table = dict(source) if isinstance(source, Mapping) else tomllib.loads(read_text(Path(source))[0])
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"not valid TOML: {error}.") from None
    if (version := table.get("version", VERSION)) != VERSION:
        raise InputError(f"has format version {version}, and this jaxtail reads up to {VERSION}. Upgrade jaxtail.")
    return Config.parse(table)
