"""The `jaxtail` command. Each command imports what it needs, so that `--help` is quick."""

import gc
import io
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

import jaxtail
from jaxtail.cli import assessment, bayes, diagnostics, flags, maxima, prediction, report, sweep
from jaxtail.cli.fitting import fits_model
from jaxtail.cli.output import exit_if_failed, show
from jaxtail.cli.reading import reads_data
from jaxtail.errors import InputError, speaking_of_flags

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)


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


@app.command()
@reads_data
@fits_model
def fit(
    data: flags.Data,
    sites: flags.Sites = None,
    model: flags.Model = "hw",
    joint_exceedances: Annotated[int | None, typer.Option(metavar="M", help="M-estimator: for each pair.")] = None,
    k: Annotated[int | None, typer.Option("--k", metavar="K", help="M-estimator: or exceedances a site.")] = None,
    rectangle: Annotated[
        list[str] | None, typer.Option(metavar="X0,X1,Y0,Y1", help="M-estimator: a weight. Repeatable.")
    ] = None,
    json: flags.Json = False,
    out: Annotated[str | None, typer.Option(metavar="FILE", help="Save the fit as JSON.")] = None,
    **settings: Any,
) -> None:
    """Fit a model to the values above a threshold, or to block maxima."""
    from jaxtail.runtime.files import check_output

    if out is not None:
        check_output(out, [data, sites])
    result = jaxtail.fit(
        data,
        sites,
        model=model,
        joint_exceedances=joint_exceedances,
        k=k,
        rectangles=[flags.plain_numbers("--rectangle", text) for text in rectangle] if rectangle else None,
        progress=True,
        throw=False,
        **settings,
    )
    show(result, json)
    if out is not None:
        jaxtail.save_fit(out, result)
    exit_if_failed(result)


@app.command()
def simulate(
    out: Annotated[str, typer.Option(metavar="FILE", help="The data's CSV file; NAME_sites.csv goes beside it.")],
    model: flags.Model = "hw",
    sites: flags.Sites = None,
    n_sites: Annotated[int | None, typer.Option(metavar="N", help="Or scatter N over the unit square (10).")] = None,
    rows: Annotated[int, typer.Option(metavar="N", help="The number of rows.")] = 1000,
    correlation: flags.Correlation = "powexp",
    anisotropic: flags.Anisotropic = False,
    fix: flags.Fix = None,
    distance: flags.Distance = None,
    seed: flags.Seed = 0,
    json: flags.Json = False,
) -> None:
    """Write simulated data, on the uniform scale, and their sites."""
    from jaxtail.io.csv_output import write_data, write_sites
    from jaxtail.io.stored.fits import to_json
    from jaxtail.runtime.files import check_output

    if sites is not None and n_sites is not None:
        raise InputError("Give --sites or --n-sites, not both.")
    check_output(out, [sites])
    dataset = jaxtail.simulate(
        model,
        n_sites if sites is None else sites,
        rows=rows,
        correlation=correlation,
        anisotropic=anisotropic,
        fix=flags.assignments("--fix", fix),
        distance=distance,
        seed=seed,
    )
    files = {"data": out, "sites": None}
    if dataset.sites is not None:
        files["sites"] = beside = str(Path(out).with_name(f"{Path(out).stem}_sites.csv"))
        if sites is None or not (Path(beside).exists() and Path(beside).samefile(sites)):
            write_sites(beside, dataset.sites)
    write_data(out, dataset)
    written = f"Wrote {' and '.join(filter(None, files.values()))}: {dataset.describe()}."
    print(to_json({**files, "notes": dataset.notes}) if json else "\n".join([*dataset.notes, written]))


@app.command()
def demo(
    out: Annotated[str, typer.Option(metavar="FILE", help="Where to draw the plot.")] = "jaxtail-demo.png",
    seed: flags.Seed = 0,
    json: flags.Json = False,
) -> None:
    """Fit simulated data, and show the result beside the truth."""
    from jaxtail.api import demo
    from jaxtail.io.stored.fits import to_json

    result, table = demo.demo(out, seed, progress=True)
    text = f"{result}\n\nBeside the truth:\n\n{table}\n\nThe plot of chi_u is in {out}."
    print(to_json({"fit": result, "truth": demo.TRUTH.params, "plot": out}) if json else text)
    exit_if_failed(result)


app.add_typer(report.app)
app.add_typer(bayes.app)
app.add_typer(assessment.app)
app.add_typer(prediction.app)
app.add_typer(maxima.app)
app.add_typer(diagnostics.app)
app.add_typer(sweep.app)


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # A site's name may not exist in the locale.
    gc.set_threshold(100_000)  # Importing and tracing make millions of objects that stay alive.
    try:
        app(prog_name="jaxtail")
    except InputError as error:
        print(f"jaxtail: {error}", file=sys.stderr)
        sys.exit(2)
