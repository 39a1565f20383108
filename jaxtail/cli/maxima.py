"""Commands for block maxima."""

from typing import Annotated

import typer
from typer import Option

import jaxtail
from jaxtail.cli import flags
from jaxtail.cli.output import check_picture, exit_if_failed, exit_with, save_plot, show
from jaxtail.cli.reading import reads_data

app = typer.Typer()

Estimator = Annotated[
    str, Option(metavar="NAME", help="cfg, pickands or hall-tajvidi; for coefficients also madogram.")
]


@app.command()
@reads_data
def gof(
    data: flags.Data,
    sites: flags.Sites = None,
    model: flags.Model = "brown-resnick",
    replicates: flags.Replicates = 1000,
    estimator: Estimator = "cfg",
    exponent: Annotated[int, Option(metavar="1|2", help="Sum absolute or squared differences.")] = 1,
    second_level: Annotated[int | None, Option(metavar="M", help="Two-level bootstrap, with samples of M.")] = None,
    block: flags.Block = None,
    cutoff: flags.Cutoff = None,
    correlation: flags.Correlation = "powexp",
    anisotropic: flags.Anisotropic = False,
    fix: flags.Fix = None,
    columns: flags.Columns = None,
    distance: flags.Distance = None,
    seed: flags.Seed = 0,
    json: flags.Json = False,
) -> None:
    """Fit a max-stable model to maxima, and test its fit."""
    from jaxtail.api.goodness_of_fit import check_request
    from jaxtail.api.shared.preparation import prepare

    dataset, held = jaxtail.read_data(data, sites, columns=columns, distance=distance), flags.assignments("--fix", fix)
    analysis = prepare(
        dataset, model=model, fix=held, block=block, cutoff=cutoff, correlation=correlation, anisotropic=anisotropic
    )
    check_request(analysis.model, len(dataset.names), replicates, estimator, exponent, second_level, seed)
    exit_if_failed(fit := analysis.run())
    result = jaxtail.goodness_of_fit(
        fit,
        dataset,
        replicates=replicates,
        estimator=estimator,
        exponent=exponent,
        second_level=second_level,
        seed=seed,
        progress=True,
    )
    show(result, json)
    if not result.ok:
        exit_with(result.conclusion)


@app.command()
@reads_data
def coefficients(
    data: flags.Data,
    sites: flags.Sites = None,
    fit: Annotated[str | None, Option(metavar="FILE", help="Or a saved fit, whose curve is added.")] = None,
    estimator: Estimator = "cfg",
    block: flags.Block = None,
    columns: flags.Columns = None,
    distance: flags.Distance = None,
    json: flags.Json = False,
    out: flags.Picture = None,
) -> None:
    """Extremal coefficients of pairs of sites against distance."""
    check_picture(out, [data, sites, fit])
    saved = None if fit is None else jaxtail.load_fit(fit)
    result = jaxtail.extremal_coefficients(
        data, sites, fit=saved, estimator=estimator, block=block, columns=columns, distance=distance
    )
    show(result, json)
    save_plot(out, jaxtail.draw_coefficients, result)
