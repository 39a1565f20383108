"""The command for Bayesian inference."""

from typing import Annotated, Any

import typer
from typer import Option

import jaxtail
from jaxtail.cli import flags
from jaxtail.cli.fitting import fits_model
from jaxtail.cli.output import check_picture, exit_if_failed, exit_with, show
from jaxtail.cli.reading import reads_data

app = typer.Typer()


@app.command()
@reads_data
@fits_model
def sample(
    data: flags.Data,
    sites: flags.Sites = None,
    model: flags.Model = "hw",
    prior: Annotated[
        list[str] | None, Option(metavar="NAME=LAW", help="Such as 'delta=Beta(2,2)'. Repeatable.")
    ] = None,
    chains: Annotated[int, Option(metavar="N", help="They share the cores.")] = 4,
    draws: Annotated[int, Option(metavar="N", help="Kept from each chain.")] = 500,
    warmup: Annotated[int, Option(metavar="N", help="Steps that each chain discards.")] = 100,
    adjust: Annotated[str, Option(metavar="auto|none|curvature|magnitude", help="Widen the likelihood.")] = "auto",
    json: flags.Json = False,
    out: Annotated[str | None, Option(metavar="FILE", help="Save the draws as NetCDF.")] = None,
    plot: Annotated[str | None, Option(metavar="FILE", help="Draw traces, pairs and chi_u (png, pdf or svg).")] = None,
    **settings: Any,
) -> None:
    """Sample a model's posterior by NUTS."""
    from jaxtail.presentation.plots.style import save_figure
    from jaxtail.runtime.files import check_output

    if out is not None:
        check_output(out, [data, sites])
    check_picture(plot, [data, sites, out])
    try:
        result = jaxtail.sample_posterior(
            data,
            sites,
            model=model,
            priors=flags.named_texts("--prior", prior or []),
            chains=chains,
            draws=draws,
            warmup=warmup,
            adjust=adjust,
            progress=True,
            throw=False,
            **settings,
        )
    except jaxtail.FitError as error:
        exit_if_failed(error.fit)
    show(result, json)
    if out is not None:
        jaxtail.save_posterior(out, result)
    if plot is not None:
        save_figure(plot, jaxtail.draw_posterior(result))
    if not result.ok:
        exit_with(result.message)
