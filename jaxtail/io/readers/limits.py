"""Sizes past which input is refused before it is loaded."""

from jaxtail.errors import InputError

MOST_BYTES = 500_000_000
MOST_CELLS = 100_000_000
MOST_SITES = 10_000


def check_bytes(source: object, size: int) -> None:
    if size > MOST_BYTES:
        raise InputError(f"{source}: it is over the limit of {MOST_BYTES // 10**6:,} MB. Save the part that you need.")


def check_size(source: object, cells: int, sites: int = 0) -> None:
    for count, most, what in ((cells, MOST_CELLS, "cells"), (sites, MOST_SITES, "sites")):
        if count > most:
            raise InputError(f"{source}: {count:,} {what} are over the limit of {most:,}. Save the part that you need.")
