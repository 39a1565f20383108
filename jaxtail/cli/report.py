"""The command for the whole analysis."""

from typing import Annotated

import typer
from typer import Option

import jaxtail
from jaxtail.cli import flags
from jaxtail.cli.output import exit_with, show
from jaxtail.cli.reading import reads_data

app = typer.Typer()

_KEYS = ("headline", "conclusion", "dependence", "adequate", "threshold", "risks", "notes", "command", "versions")


@app.command()
@reads_data
def analyse(
    data: flags.Data,
    sites: flags.Sites = None,
    out: Annotated[str, Option(metavar="FILE", help="The page to write.")] = "report.html",
    threshold: Annotated[float | None, Option(metavar="U", help="A probability: 0.95, or less with few rows.")] = None,
    block: flags.Block = None,
    maxima: Annotated[bool, Option("--maxima", help="The rows are block maxima. By default detected.")] = False,
    most_sites: Annotated[int, Option(metavar="N", help="For threshold models and joint risks.")] = 15,
    anisotropic: flags.Anisotropic = False,
    units: Annotated[str | None, Option(metavar="TEXT", help="Of the data, for labels, such as mm.")] = None,
    rows_per_year: flags.RowsPerYear = None,
    columns: flags.Columns = None,
    distance: flags.Distance = None,
    precision: flags.Precision = 1.0,
    seed: flags.Seed = 0,
    json: flags.Json = False,
) -> None:
    """Run the whole analysis, and write it as one page."""
    found = jaxtail.analyse(
        data,
        sites,
        out=out,
        threshold=threshold,
        block=block,
        maxima=maxima,
        most_sites=most_sites,
        anisotropic=anisotropic,
        units=units,
        rows_per_year=rows_per_year,
        columns=columns,
        distance=distance,
        precision=precision,
        seed=seed,
        progress=True,
    )
    record = {key: getattr(found, key) for key in _KEYS} | {"ranking": found.comparison.ranking, "out": out}
    record["sensitivity"] = found.evidence and found.evidence.sensitivity
    show(record if json else f"{found}\n\nThe report is in {out}.", json)
    if not found.ok:
        exit_with("every fit failed. The report's notes say why.")
