"""Commands that predict from a saved fit."""

from itertools import combinations
from typing import Annotated

import typer
from typer import Argument, Option

import jaxtail
from jaxtail.cli import flags
from jaxtail.cli.output import check_picture, exit_with, save_plot, show
from jaxtail.cli.reading import reads_data
from jaxtail.errors import InputError

app = typer.Typer()

_PER_SITE = "One value, one a site, or name=value,..."


@app.command()
def risk(
    fit: Annotated[
        str, Argument(metavar="FIT", help="Saved by `jaxtail fit` or `jaxtail sample`.", show_default=False)
    ],
    columns: flags.Columns = None,
    every: Annotated[bool, Option("--all", help="All the sites exceed (the default).")] = False,
    some: Annotated[bool, Option("--any", help="At least one exceeds.")] = False,
    at_least: Annotated[int | None, Option(metavar="K", help="At least K exceed.")] = None,
    return_period: Annotated[str | None, Option(metavar="YEARS", help=f"Each site's T-year level. {_PER_SITE}")] = None,
    level: Annotated[str | None, Option(metavar="X", help=f"Or levels in the data's units. {_PER_SITE}")] = None,
    quantile: Annotated[str | None, Option(metavar="U", help=f"Or levels as probabilities. {_PER_SITE}")] = None,
    rows_per_year: flags.RowsPerYear = None,
    seed: flags.Seed = 0,
    json: flags.Json = False,
) -> None:
    """How often several sites are extreme together."""
    if every + some + (at_least is not None) > 1:
        raise InputError("Give only one of --all, --any and --at-least.")
    result = jaxtail.risk(
        fit,
        at_least if at_least is not None else "any" if some else "all",
        columns=columns,
        return_period=flags.numbers("--return-period", return_period),
        level=flags.numbers("--level", level),
        quantile=flags.numbers("--quantile", quantile),
        rows_per_year=rows_per_year,
        seed=seed,
        progress=True,
    )
    show(result, json)
    if not result.ok:
        exit_with(result.warning)


@app.command()
@reads_data
def predict(
    data: flags.Data,
    fit: flags.SavedFit,
    at: Annotated[str | None, Option(metavar="FILE", help="A table of the new sites.")] = None,
    grid: Annotated[int | None, Option(metavar="N", help="Or a grid, N points along its longer side (40).")] = None,
    date: Annotated[str | None, Option(metavar="WHEN", help="The row to go on; by default the most extreme.")] = None,
    row: Annotated[int | None, Option(metavar="N", help="Or its number, from 1.")] = None,
    quantiles: Annotated[str, Option(metavar="P,Q", help="The quantiles to report.")] = "0.05,0.5,0.95",
    draws: Annotated[int, Option(metavar="N", help="The number of simulations.")] = 1000,
    scale: Annotated[str, Option(metavar="data|uniform", help="The scale of the results.")] = "data",
    out: Annotated[str | None, Option(metavar="FILE", help="Save the quantiles as CSV.")] = None,
    draws_out: Annotated[str | None, Option(metavar="FILE", help="Save the draws as CSV, a column a site.")] = None,
    plot: Annotated[str | None, Option(metavar="FILE", help="Draw the quantile maps (png, pdf or svg).")] = None,
    seed: flags.Seed = 0,
    json: flags.Json = False,
) -> None:
    """Simulate new sites or a grid, given the observed sites in one row."""
    from os.path import realpath

    from jaxtail.api.predict import MOST_JOINT, new_sites
    from jaxtail.api.shared.saved_fits import fit_and_posterior
    from jaxtail.io.csv_output import write_data, write_table
    from jaxtail.io.stored.fits import to_json
    from jaxtail.presentation.plots.style import picture_format, save_figure
    from jaxtail.runtime.files import check_output

    files = {"table": out, "draws": draws_out, "plot": plot}
    outputs = [path for path in files.values() if path is not None]
    for path in outputs:
        check_output(path, [data, fit, at])
    for first, second in combinations(outputs, 2):
        if realpath(first) == realpath(second):
            raise InputError(f"{first}: two outputs cannot share one file.")
    if plot is not None:
        picture_format(plot)
    probabilities = flags.plain_numbers("--quantiles", quantiles)
    if draws_out is not None and (count := len(new_sites(fit_and_posterior(fit)[0], at, grid)[0].names)) > MOST_JOINT:
        raise InputError(f"--draws-out: at most {MOST_JOINT:,} sites can be drawn jointly, not {count:,}.")
    result = jaxtail.predict(
        fit,
        data,
        at,
        grid=grid,
        row=row,
        date=date,
        quantiles=probabilities,
        draws=draws,
        scale=scale,
        seed=seed,
        progress=True,
    )
    if out is not None:
        write_table(out, result.table())
    if draws_out is not None and result.draws is not None:
        write_data(draws_out, jaxtail.Dataset(result.draws, result.sites.names))
    if plot is not None:
        save_figure(plot, jaxtail.draw_quantile_maps(result))
    if json:
        keys = "model", "row", "time", "scale", "grid", "probabilities", "effective_draws", "notes"
        record = {key: getattr(result, key) for key in keys}
        print(to_json({**record, "sites": result.table(), "files": files}))
    else:
        print(f"{result}\n\nWrote {' and '.join(outputs)}." if outputs else result)


@app.command()
@reads_data
def crps(
    data: flags.Data,
    fit: flags.SavedFit,
    rows: Annotated[int, Option(metavar="N", help="The rows scored at each site.")] = 30,
    draws: Annotated[int, Option(metavar="N", help="The number of simulations.")] = 1000,
    select: Annotated[str, Option(metavar="site|others", help="Score rows extreme there, or elsewhere.")] = "site",
    seed: flags.Seed = 0,
    json: flags.Json = False,
    out: flags.Picture = None,
) -> None:
    """Score the prediction of each site from the others."""
    check_picture(out, [data, fit])
    result = jaxtail.cross_validate(fit, data, rows=rows, draws=draws, select=select, seed=seed, progress=True)
    show(result, json)
    save_plot(out, jaxtail.draw_crps, result)
