"""The command for simulation studies."""

import sys
import tomllib
from typing import Annotated, Any

import typer
from typer import Argument, Option

import jaxtail
from jaxtail.cli import flags
from jaxtail.cli.output import exit_with, show
from jaxtail.errors import InputError

app = typer.Typer()


def _setting(text: str) -> Any:
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return text


@app.command()
def sweep(
    config: Annotated[str, Argument(metavar="CONFIG", help="The study, as a TOML file.", show_default=False)],
    out: Annotated[str | None, Option(metavar="FOLDER", help="For the results. The same command resumes.")] = None,
    replicates: Annotated[int | None, Option(metavar="N", help="For each cell, in place of the config's.")] = None,
    change: Annotated[
        list[str] | None, Option("--set", metavar="NAME=VALUE", help="Change a setting in every cell. Repeatable.")
    ] = None,
    dry_run: Annotated[bool, Option("--dry-run", help="Only check the config and estimate the cost.")] = False,
    redraw: Annotated[bool, Option("--redraw", help="Only remake tables and figures from the results so far.")] = False,
    workers: Annotated[int | None, Option(metavar="N", help="Threads; by default one a core.")] = None,
    scheduler: Annotated[str | None, Option(metavar="ADDRESS", help="Run on this dask scheduler's workers.")] = None,
    memory: Annotated[float, Option(metavar="GB", help="The budget for arrays.")] = 4.0,
    batch_size: Annotated[int | None, Option(metavar="N", help="Replicates saved at a time.")] = None,
    json: flags.Json = False,
) -> None:
    """Run a simulation study from a config."""
    overrides = {name: _setting(text) for name, text in flags.named_texts("--set", change or []).items()}
    shared: dict[str, Any] = {"replicates": replicates, "overrides": overrides, "workers": workers}
    if dry_run:
        return show(jaxtail.plan_sweep(config, out, **shared), json)
    if out is None:
        raise InputError("Give a folder for the results (--out), or --dry-run.")
    try:
        result = jaxtail.run_sweep(
            config,
            out,
            scheduler=scheduler,
            memory=memory,
            batch_size=batch_size,
            redraw=redraw,
            progress=True,
            **shared,
        )
    except KeyboardInterrupt:
        print("jaxtail: stopped. Finished batches are saved, and the same command resumes.", file=sys.stderr)
        raise typer.Exit(130) from None
    show(result.manifest if json else result, json)
    if not result.ok:
        exit_with("every replicate failed. The status column of results.csv says how.")
