"""Commands that need no spatial model."""

from typing import Annotated

import typer
from typer import Option

import jaxtail
from jaxtail.cli import flags
from jaxtail.cli.output import check_picture, show, show_table
from jaxtail.cli.reading import reads_data

app = typer.Typer()

Quantile = Annotated[float, Option(metavar="U", help="The quantile above which the tail begins.")]
ExtrapolateTo = Annotated[float, Option(metavar="ROWS", help="The return period x of the model-based chi(x).")]


@app.command()
@reads_data
def diagnose(
    data: flags.Data,
    sites: flags.Sites = None,
    threshold: Quantile = 0.95,
    extrapolate_to: ExtrapolateTo = 10_000,
    replicates: Annotated[int, Option(metavar="N", help="Simulations for each point of a band.")] = 40,
    columns: flags.Columns = None,
    distance: flags.Distance = None,
    seed: flags.Seed = 0,
    json: flags.Json = False,
    out: Annotated[str | None, Option(metavar="FOLDER", help="Write the tables and plots there.")] = None,
) -> None:
    """Tail dependence of every pair, against Smith, Gaussian and inverted logistic references."""
    from jaxtail.cli.diagnosis_folder import FILES, write_diagnosis
    from jaxtail.runtime.files import check_folder

    if out is not None:
        check_folder(out, FILES, [data, sites])
    dataset = jaxtail.read_data(data, sites, columns=columns, distance=distance)
    result = jaxtail.diagnose(
        dataset, threshold=threshold, extrapolate_to=extrapolate_to, replicates=replicates, seed=seed, progress=True
    )
    show(result, json)
    if out is not None:
        written = write_diagnosis(out, result, dataset)
        if not json:
            print(f"\nWrote {', '.join(written)} in {out}.")


@app.command()
@reads_data
def conditional(
    data: flags.Data,
    given: Annotated[str, Option(metavar="SITE", help="The site that is extreme.")],
    threshold: Quantile = 0.95,
    extrapolate_to: ExtrapolateTo = 10_000,
    margins: flags.Margins = "gpd",
    ties: Annotated[str, Option(metavar="average|max", help="The rank of tied values.")] = "average",
    replicates: flags.Replicates = 0,
    block_length: flags.BlockLength = None,
    columns: flags.Columns = None,
    seed: flags.Seed = 0,
    json: flags.Json = False,
) -> None:
    """The Heffernan-Tawn model of the other sites, given an extreme at one."""
    result = jaxtail.conditional_extremes(
        data,
        given,
        threshold=threshold,
        extrapolate_to=extrapolate_to,
        margins=margins,
        ties=ties,
        replicates=replicates,
        block_length=block_length,
        columns=columns,
        seed=seed,
    )
    show(result, json)


@app.command()
@reads_data
def peaks(
    data: flags.Data,
    out: Annotated[str, Option(metavar="FILE", help="The CSV file of peaks.")],
    threshold: Quantile = 0.9,
    gap: Annotated[int, Option(metavar="ROWS", help="The quiet rows that end a storm.")] = 1,
    at: Annotated[str | None, Option(metavar="A,B", help="The sites that define a storm; by default all.")] = None,
    columns: flags.Columns = None,
    json: flags.Json = False,
) -> None:
    """Decluster a series into storm peaks."""
    from jaxtail.io.csv_output import write_data
    from jaxtail.runtime.files import check_output

    check_output(out, [data])
    found = jaxtail.storm_peaks(data, threshold=threshold, gap=gap, at=at, columns=columns)
    write_data(out, found)
    record = {"data": out, "storms": len(found.values), "notes": found.notes}
    show(record if json else "\n".join([*found.notes, f"Wrote {out}: {found.describe()}."]), json)


@app.command()
@reads_data
def levels(
    data: flags.Data,
    return_period: Annotated[str, Option(metavar="YEARS", help="One or several.")] = "10,50,100",
    threshold: Annotated[float | None, Option(metavar="U", help="Fit a GPD above it, not a GEV to maxima.")] = None,
    block: flags.Block = None,
    rows_per_year: flags.RowsPerYear = None,
    columns: flags.Columns = None,
    json: flags.Json = False,
) -> None:
    """Each site's return levels, with 95% intervals."""
    years = flags.plain_numbers("--return-period", return_period)
    table = jaxtail.return_levels(
        data, years, threshold=threshold, block=block, rows_per_year=rows_per_year, columns=columns
    )
    show_table("levels", table, json)


@app.command()
@reads_data
def stability(data: flags.Data, fit: flags.SavedFit, json: flags.Json = False, out: flags.Picture = None) -> None:
    """An M-estimate at other numbers of exceedances, and its pairs' theta against distance."""
    from jaxtail.presentation.plots.m_estimates import draw_m_estimates
    from jaxtail.presentation.plots.style import save_figure

    check_picture(out, [data, fit])
    saved = jaxtail.load_fit(fit)
    table = jaxtail.m_stability(saved, data)
    show_table("refits", table, json)
    if out is not None:
        save_figure(out, draw_m_estimates(saved, table))
