"""The recorded releases, as test cases."""

import json
from functools import cache
from pathlib import Path

import pytest

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/interface.json"))
# Defaults that gave wrong results: each option's released default, and its present one. Ranks bias δ, and a
# gap of one row cuts a storm that lasts into several.
CORRECTED_DEFAULTS = {"margins": ("rank", None), "gap": (1, None)}
CORRECTED_QUANTITIES = {"eta2_map"}


@cache
def recorded(release, name):
    return json.loads((release / f"{name}.json").read_text(encoding="utf-8"))


def each_release(having="interface.json"):
    releases = [release for release in RELEASES if (release / having).exists()]
    return pytest.mark.parametrize("release", releases, ids=lambda release: release.name)


def each(names_in):
    """Run a test for every `release`, and every `name` that `names_in(release)` gives."""
    cases = [(release, name) for release in RELEASES for name in names_in(release)]
    return pytest.mark.parametrize(("release", "name"), cases, ids=[f"{x.name}-{name}" for x, name in cases])


def assert_none(breaks):
    breaks = list(breaks)
    assert not breaks, "\n".join(breaks)
