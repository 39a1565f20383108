"""The command for simulation studies."""

import sys
import tomllib
from typing import Any

import typer

import jaxtail
from jaxtail.cli import flags
from jaxtail.cli.app import subcommand
from jaxtail.cli.flags import argument, flag, path, switch
from jaxtail.cli.output import exit_with, show
from jaxtail.errors import InputError


def _setting(text: str) -> Any:
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return text


@subcommand(
    "device lanes",
    config=argument("CONFIG", "The study, as a TOML file."),
    out=path("For the results. The same command resumes.", form="FOLDER"),
    replicates=flag(int, None, "N", "For each cell, in place of the config's."),
    change=flag(list[str], None, "NAME=VALUE", "Change a setting in every cell. Repeatable.", "--set"),
    dry_run=switch("--dry-run", "Only check the config and estimate the cost."),
    redraw=switch("--redraw", "Only remake tables and figures from the results so far."),
    workers=flag(int, None, "N", "Threads; by default one a core."),
    scheduler=flag(str, None, "ADDRESS", "Run on this dask scheduler's workers."),
    memory=flag(float, 4.0, "GB", "The budget for arrays."),
    batch_size=flag(int, None, "N", "Replicates saved at a time."),
)
def sweep(config: str, out: str | None, change: list[str] | None, dry_run: bool, json: bool, **options: Any) -> None:
    """Run a simulation study from a config."""
    overrides = {name: _setting(text) for name, text in flags.named_texts("--set", change or []).items()}
    if dry_run:
        shared = {name: options[name] for name in ("replicates", "workers")}
        return show(jaxtail.plan_sweep(config, out, overrides=overrides, **shared), json)
    if out is None:
        raise InputError("Give a folder for the results (--out), or --dry-run.")
    try:
        result = jaxtail.run_sweep(config, out, overrides=overrides, progress=True, **options)
    except KeyboardInterrupt:
        print("jaxtail: stopped. Finished batches are saved, and the same command resumes.", file=sys.stderr)
        raise typer.Exit(130) from None
    show(result.manifest if json else result, json)
    if not result.ok:
        exit_with("every replicate failed. The status column of results.csv says how.")
