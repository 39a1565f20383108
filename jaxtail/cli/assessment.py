"""Commands that assess fits: their uncertainty, their rivals and their agreement with the data."""

from typing import Any

import jaxtail
from jaxtail.cli import flags
from jaxtail.cli.app import subcommand
from jaxtail.cli.flags import flag, path, switch
from jaxtail.cli.output import (
    check_file,
    check_picture,
    exit_if_failed,
    exit_with,
    save_plot,
    show,
    show_and_save,
    show_table,
)
from jaxtail.runtime.files import check_folder, make_folder


@subcommand(
    "data fit replicates block_length season_length seed device lanes",
    kind=flag(str, "stationary", "stationary|block|parametric", "How to resample."),
    out=path("Save the fit with its replicates."),
)
def bootstrap(data: str, fit: str, json: bool, out: str | None, **options: Any) -> None:
    """Standard errors and intervals from refits to resampled data."""
    check_file(out, [data, fit])
    show_and_save(jaxtail.bootstrap(fit, data, progress=True, throw=False, **options), json, out)


@subcommand(
    "data fit out",
    level=flag(float, 0.05, "ALPHA", "The level of each one-sided test."),
    replicates=flag(int, None, "N", "Simulations to check a rejection. By default 100, if it is in doubt."),
)
def test(data: str, fit: str, json: bool, out: str | None, **options: Any) -> None:
    """Test the dependence class, by Wald and by profile likelihood."""
    check_picture(out, [data, fit])
    try:
        result = jaxtail.dependence_test(fit, data, progress=True, **options)
    except jaxtail.FitError as error:
        exit_if_failed(error.fit)
    show(result, json)
    save_plot(out, "draw_profile", result)


@subcommand(
    f"data sites columns distance fix {flags.BY_LIKELIHOOD}",
    models=flag(str, "hw,gaussian,hot,student", "A,B,C", f"Of {flags.MODELS}."),
    criterion=flag(str, None, "aic|clic|validation", "By default the first that every model has."),
    crps=switch("--crps", "Also score leave-one-site-out predictions."),
    out=path("Save each fit there as MODEL.json.", form="FOLDER"),
)
def compare(data: str, sites: str | None, models: str, json: bool, out: str | None, **options: Any) -> None:
    """Fit several models, and rank them by AIC, CLIC or their predictions of held-out years."""
    if out is not None:
        check_folder(out, [f"{name.strip()}.json" for name in models.split(",")], [data, sites])
    result = jaxtail.compare(data, sites, models=models, progress=True, **options)
    show(result, json)
    if out is not None:
        for name, fitted in result.fits.items():
            jaxtail.save_fit(make_folder(out) / f"{name}.json", fitted)
    for fitted in result.fits.values():
        exit_if_failed(fitted)
    for rank in (rank for rank in result.ranking if rank.behind is None and result.criterion == "validation"):
        exit_with(f"{rank.model} could not be validated. The notes say why.")


@subcommand(
    f"data sites columns distance model fix {flags.FITTING} out",
    fit=path("Or take the model and its options from a saved fit."),
    folds=flag(int, 2, "N", "The parts into which the years are divided."),
    table=path("Save every count of joint events as CSV."),
)
def validate(data: str, sites: str | None, json: bool, out: str | None, table: str | None, **options: Any) -> None:
    """Backtest joint extremes, return levels and storms in time, on years that it has not seen."""
    from jaxtail.io.csv_output import write_table

    check_picture(out, [data, sites, fit := options.pop("fit")])
    check_file(table, [data, sites, fit, out])
    options["model"] = flags.model_or_fit(options["model"], fit)
    try:
        result = jaxtail.validate(data, sites, progress=True, **options)
    except jaxtail.FitError as error:
        exit_if_failed(error.fit)
    show(result, json)
    if table is not None:
        write_table(table, result.counts)
    save_plot(out, "draw_validation", result, is_figure=True)


@subcommand("data fit sites replicates block_length season_length seed out")
def check(data: str, fit: str, sites: str | None, json: bool, out: str | None, **options: Any) -> None:
    """Test a fit against its data and, given --sites, against the columns that it left out."""
    check_picture(out, [data, fit, sites])
    show(result := jaxtail.check(fit, data, sites, progress=True, **options), json)
    save_plot(out, "draw_check", result, is_figure=True)


@subcommand(
    f"data sites columns distance fix block cutoff {flags.SPACE} estimator seed",
    model=flags.defaulting("model", "brown-resnick"),
    replicates=flags.defaulting("replicates", 1000),
    exponent=flag(int, 1, "1|2", "Sum absolute or squared differences."),
    second_level=flag(int, None, "M", "Two-level bootstrap, with samples of M."),
    debias=switch("--debias", "Subtract each gap's bootstrap mean."),
)
def gof(data: str, sites: str | None, columns: str | None, distance: str | None, json: bool, **options: Any) -> None:
    """Fit a max-stable model to maxima, and test its fit."""
    from jaxtail.analysis.preparation import prepare
    from jaxtail.api.goodness_of_fit import check_request

    tests = {name: options.pop(name) for name in ("replicates", "estimator", "exponent", "second_level", "seed")}
    debias = options.pop("debias")
    analysis = prepare(dataset := jaxtail.read_data(data, sites, columns=columns, distance=distance), **options)
    check_request(analysis.model, len(dataset.names), **tests)
    exit_if_failed(fit := analysis.run())
    show(result := jaxtail.goodness_of_fit(fit, dataset, debias=debias, progress=True, **tests), json)
    if not result.ok:
        exit_with(result.conclusion)


@subcommand("data fit out")
def stability(data: str, fit: str, json: bool, out: str | None) -> None:
    """An M-estimate at other numbers of exceedances, and its pairs' theta against distance."""
    from jaxtail.presentation.plots.m_estimates import draw_m_estimates
    from jaxtail.presentation.plots.style import save_figure

    check_picture(out, [data, fit])
    show_table("refits", table := jaxtail.m_stability(saved := jaxtail.load_fit(fit), data), json)
    if out is not None:
        save_figure(out, draw_m_estimates(saved, table))
