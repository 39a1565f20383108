"""Commands that predict from a saved fit."""

import typer

app = typer.Typer()
