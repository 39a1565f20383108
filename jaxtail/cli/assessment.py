"""Commands that assess fits: their uncertainty, their rivals and their agreement with the data."""

from typing import Annotated, Any

import typer

import jaxtail
from jaxtail.cli import flags
from jaxtail.cli.fitting import fits_model
from jaxtail.cli.output import check_picture, exit_if_failed, save_plot, show
from jaxtail.cli.reading import reads_data

app = typer.Typer()

SeasonLength = Annotated[int | None, typer.Option(metavar="ROWS", help="By default gaps in the dates end seasons.")]
Crps = Annotated[bool, typer.Option("--crps", help="Also score leave-one-site-out predictions.")]


@app.command()
@reads_data
def bootstrap(
    data: flags.Data,
    fit: flags.SavedFit,
    kind: Annotated[str, typer.Option(metavar="stationary|block|parametric", help="How to resample.")] = "stationary",
    replicates: flags.Replicates = 200,
    block_length: flags.BlockLength = None,
    season_length: SeasonLength = None,
    seed: flags.Seed = 0,
    json: flags.Json = False,
    out: Annotated[str | None, typer.Option(metavar="FILE", help="Save the fit with its replicates.")] = None,
) -> None:
    """Standard errors and intervals from refits to resampled data."""
    from jaxtail.runtime.files import check_output

    if out is not None:
        check_output(out, [data, fit])
    result = jaxtail.bootstrap(
        jaxtail.load_fit(fit),
        data,
        kind=kind,
        replicates=replicates,
        block_length=block_length,
        season_length=season_length,
        seed=seed,
        progress=True,
        throw=False,
    )
    show(result, json)
    if out is not None:
        jaxtail.save_fit(out, result)
    exit_if_failed(result)


@app.command()
@reads_data
def test(
    data: flags.Data,
    fit: flags.SavedFit,
    level: Annotated[float, typer.Option(metavar="ALPHA", help="The level of each one-sided test.")] = 0.05,
    json: flags.Json = False,
    out: flags.Picture = None,
) -> None:
    """Test the dependence class, by Wald and by profile likelihood."""
    check_picture(out, [data, fit])
    try:
        result = jaxtail.dependence_test(jaxtail.load_fit(fit), data, level=level, progress=True)
    except jaxtail.FitError as error:
        exit_if_failed(error.fit)
    show(result, json)
    save_plot(out, jaxtail.draw_profile, result)


@app.command()
@reads_data
@fits_model
def compare(
    data: flags.Data,
    sites: flags.Sites = None,
    models: Annotated[str, typer.Option(metavar="A,B,C", help=f"Of {flags.MODELS}.")] = "hw,gaussian,hot,student",
    criterion: Annotated[str | None, typer.Option(metavar="aic|clic", help="By default aic, if it exists.")] = None,
    crps: Crps = False,
    json: flags.Json = False,
    out: Annotated[str | None, typer.Option(metavar="FOLDER", help="Save each fit there as MODEL.json.")] = None,
    **settings: Any,
) -> None:
    """Fit several models, and rank them by AIC or CLIC."""
    from jaxtail.runtime.files import check_folder, make_folder

    if out is not None:
        check_folder(out, [f"{name.strip()}.json" for name in models.split(",")], [data, sites])
    result = jaxtail.compare(
        data,
        sites,
        models=models,
        criterion=criterion,
        crps=crps,
        progress=True,
        **settings,
    )
    show(result, json)
    if out is not None:
        for name, fitted in result.fits.items():
            jaxtail.save_fit(make_folder(out) / f"{name}.json", fitted)
    for fitted in result.fits.values():
        exit_if_failed(fitted)


@app.command()
@reads_data
def check(
    data: flags.Data,
    fit: flags.SavedFit,
    sites: flags.Sites = None,
    replicates: flags.Replicates = 200,
    block_length: flags.BlockLength = None,
    season_length: SeasonLength = None,
    seed: flags.Seed = 0,
    json: flags.Json = False,
    out: flags.Picture = None,
) -> None:
    """Compare a fit with its data and, given --sites, with the columns that it left out."""
    from jaxtail.presentation.plots.style import save_figure

    check_picture(out, [data, fit, sites])
    result = jaxtail.check(
        jaxtail.load_fit(fit),
        data,
        sites,
        replicates=replicates,
        block_length=block_length,
        season_length=season_length,
        seed=seed,
        progress=True,
    )
    show(result, json)
    if out is not None:
        save_figure(out, jaxtail.draw_check(result))
