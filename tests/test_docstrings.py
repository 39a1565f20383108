"""The docstrings of the public names: they describe everything, and their examples run."""

import dataclasses
import doctest
import inspect
import re
import typing

import jax
import pytest

import jaxtail as jt
from jaxtail import distributions
from jaxtail.io.readers.registry import READERS
from jaxtail.likelihoods.registry import LIKELIHOODS
from jaxtail.margins.registry import MARGINS
from jaxtail.models.registry import MODELS
from jaxtail.parameters import Domain
from jaxtail.space.registry import CORRELATIONS

PUBLIC = {name: getattr(jt, name) for name in jt.__all__}
CLASSES = {name: found for name, found in PUBLIC.items() if inspect.isclass(found)}
FUNCTIONS = {name: found for name, found in PUBLIC.items() if name not in CLASSES}
ANALYSES = [name for name, found in FUNCTIONS.items() if found.__module__.startswith("jaxtail.api.")] + ["analyse"]


def section(found, title):
    """The text under a heading of the object's own docstring."""
    match = re.search(rf"^{title}:\n((?:(?: .*)?\n)*)", inspect.cleandoc(found.__doc__ or "") + "\n", re.MULTILINE)
    return match[1] if match else ""


def entries(found, title):
    return re.findall(r"^    \**(\w+):", section(found, title), re.MULTILINE)


def fields_of(kind):
    return (
        [x.name for x in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else getattr(kind, "_fields", [])
    )


def own_types(annotation):
    """The classes of jaxtail that an annotation names."""
    if inspect.isclass(annotation) and annotation.__module__.startswith("jaxtail."):
        yield annotation
    for part in typing.get_args(annotation):
        yield from own_types(part)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_describes_its_arguments_and_its_result(name):
    function = FUNCTIONS[name]
    signature = inspect.signature(function)
    assert sorted(entries(function, "Args")) == sorted(signature.parameters)
    assert signature.return_annotation is None or section(function, "Returns")
    for kind in own_types(signature.return_annotation):
        # A domain is only ever handed on to `parameter`.
        assert kind in CLASSES.values() or kind is Domain, f"{kind.__name__} is not exported"


@pytest.mark.parametrize("name", ANALYSES)
def test_an_analysis_has_an_example(name):
    example = section(FUNCTIONS[name], "Examples")
    assert example.startswith("    >>> import jaxtail\n")
    assert f"jaxtail.{name}" in example


@pytest.mark.parametrize("name", [name for name, kind in CLASSES.items() if fields_of(kind)])
def test_a_class_describes_its_fields(name):
    assert {field for field in fields_of(CLASSES[name]) if not field.startswith("_")} <= set(
        entries(CLASSES[name], "Attributes")
    )


@pytest.mark.parametrize("name", distributions.__all__)
def test_a_distribution_describes_its_arguments(name):
    kind = getattr(distributions, name)
    assert ["self", *entries(kind, "Args")] == list(inspect.signature(kind.__init__).parameters)


@pytest.fixture
def own_registries():
    """An example may register a class, which other tests must not meet."""
    saved = [(registry, dict(registry)) for registry in (MODELS, CORRELATIONS, MARGINS, LIKELIHOODS, READERS)]
    yield
    for registry, members in saved:
        registry.clear()
        registry.update(members)


@pytest.mark.headline
@pytest.mark.usefixtures("own_registries")
@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=[pytest.mark.slow] * (name == "analyse"))  # The README's example is the same.
        for name, found in PUBLIC.items()
        if ">>>" in (found.__doc__ or "")
    ],
)
def test_examples_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(PUBLIC[name].__doc__, {"__name__": "example"}, name, None, None)
    report = []
    with jax.enable_x64(False):  # as in a user's new process
        outcome = doctest.DocTestRunner(verbose=False).run(example, out=report.append)
    assert not outcome.failed, "".join(report)
