"""The page of methods keeps up with the code."""

import ast
import re
from pathlib import Path

import pytest

from jaxtail.estimators.registry import ESTIMATORS
from jaxtail.likelihoods.registry import LIKELIHOODS
from jaxtail.models.max_stable.base import INVERTED
from jaxtail.models.registry import MODELS

DOCS = Path(__file__).parents[1] / "docs"
PAGE = (DOCS / "methods.md").read_text("utf-8")


def defined_names(scope):
    """The functions and classes of a module, and the classes' methods as `Class.method`."""
    for node in scope.body:
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            yield node.name
        if isinstance(node, ast.ClassDef):
            yield from (f"{node.name}.{name}" for name in defined_names(node))


def defines(path, name):
    return path.is_file() and name in defined_names(ast.parse(path.read_text("utf-8")))


def test_every_link_to_the_code_names_something_that_its_file_defines():
    links = re.findall(r"\[`([\w.]+)`\]\((\.\./jaxtail/[\w/]+\.py)\)", PAGE)
    assert len(links) == PAGE.count("../jaxtail/") > 0
    assert [(name, path) for name, path in links if not defines(DOCS / path, name)] == []


@pytest.mark.parametrize("registry", [MODELS, LIKELIHOODS, ESTIMATORS], ids=["models", "likelihoods", "estimators"])
def test_everything_built_in_is_named(registry):
    """One equation serves for all the inverted models."""
    names = {f"{INVERTED}NAME" if name.startswith(INVERTED) else name for name in registry.built_in}
    assert names
    assert {name for name in names if f"`{name}`" not in PAGE} == set()


def test_no_equation_has_what_github_would_read_as_markdown():
    r"""GitHub drops the backslash of `\,` or `\{` before it draws an equation, and takes `*` for emphasis."""
    equations = re.findall(r"\$+([^$]+)\$+", PAGE)
    assert equations
    assert [latex for latex in equations if re.search(r"\\\W|[*<>|]", latex)] == []
