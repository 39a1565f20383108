"""The layout's rules, from the imports of every file, including those in functions and for type checkers."""

import ast
import re
from collections import Counter
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import jaxtail
from jaxtail.estimators.registry import ESTIMATORS
from jaxtail.likelihoods.registry import LIKELIHOODS
from jaxtail.margins.registry import MARGINS
from jaxtail.models.registry import MODELS
from jaxtail.space.registry import CORRELATIONS

ROOT = Path(jaxtail.__file__).parent
ARCHITECTURE = (Path(__file__).parents[1] / "docs" / "architecture.md").read_text("utf-8")
# The order of the table that opens that page.
TABLE = re.search(r"\| Package .*?\n\n", ARCHITECTURE, re.DOTALL)[0]
LAYERS = [name for row in TABLE.strip().splitlines() for name in re.findall(r"`(\w+)`", row.split("|")[1])]
SOURCES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts): ast.parse(path.read_text("utf-8"))
    for path in ROOT.rglob("*.py")
    if not path.name.startswith("__")
}


def imports_of(tree):
    for node in ast.walk(tree):
        assert not getattr(node, "level", 0), "imports are absolute"
        if isinstance(node, ast.Import | ast.ImportFrom):
            start = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            names = [start.removesuffix("."), *(start + alias.name for alias in node.names)]
            yield from {name.removeprefix("jaxtail.") for name in names if name.startswith("jaxtail.")} & SOURCES.keys()


IMPORTS = {name: set(imports_of(tree)) for name, tree in SOURCES.items()}


def test_imports_only_point_up():
    layer = {name: LAYERS.index(name.partition(".")[0]) for name in SOURCES}
    assert [(name, other) for name in IMPORTS for other in IMPORTS[name] if layer[other] > layer[name]] == []


def test_there_is_no_cycle():
    assert set(TopologicalSorter(IMPORTS).static_order()) == SOURCES.keys()


jaxtail.register  # noqa: B018  (it loads every member)
# Each seam's base class, its registry, and the packages that may know its members. A model may know its correlation.
SEAMS = [
    (jaxtail.Model, MODELS, ("models",)),
    (jaxtail.Correlation, CORRELATIONS, ("space", "models")),
    (jaxtail.Margin, MARGINS, ("margins",)),
    (jaxtail.Likelihood, LIKELIHOODS, ("likelihoods", "estimators")),
    (jaxtail.Estimator, ESTIMATORS, ("estimators",)),
]
# What is stored must name its kind, and configs keep the names that their cells were first given.
MAY_COMPARE_NAMES = ("io.stored", "estimation.fit", "sweep.study")
# These methods are defined on ranks, and so refuse or note any other margin.
MAY_COMPARE_NAMES += ("api.goodness_of_fit", "estimators.m_estimator", "report.maxima")
OF_M_ESTIMATES = ("api.m_stability", "presentation.plots.m_estimates")
# Attributes that tell one kind of fit or model from another, and the only modules that may read each.
READERS = {
    "abilities": ("models.parts", "models.base", "models.max_stable", "models.survival_tail"),
    "is_by_events": ("io.stored",),
    "refits": ("io.stored", "estimation.uncertainty", "estimators", "cli.prediction"),
    "margin_fit": ("io.stored", "estimation.fit", "analysis"),
    "m_estimator": ("io.stored", "estimation.fit", "estimation.m_fit", "estimators", *OF_M_ESTIMATES),
}


def subclasses(base):
    return {name for member in base.__subclasses__() for name in (member.__name__, *subclasses(member))}


def kinds_asked(tree, base, registry):
    """The members that the code tests for: by `isinstance` or `issubclass`, or by comparing a class or a name."""
    classes = subclasses(base)
    by_class, by_name = set(), set()
    for node in ast.walk(tree):
        if getattr(getattr(node, "func", None), "id", "") in ("isinstance", "issubclass"):
            by_class |= {part.id for part in ast.walk(node.args[1]) if isinstance(part, ast.Name)} & classes
        if isinstance(node, ast.Compare):
            sides = [part for side in (node.left, *node.comparators) for part in getattr(side, "elts", [side])]
            by_class |= {side.id for side in sides if isinstance(side, ast.Name)} & classes
            named = [side for side in sides if getattr(side, "attr", "") in ("name", "method", "margins", "_method")]
            by_name |= {getattr(side.value, "id", "") for side in named} & classes
            by_name |= {side.value for side in sides if named and isinstance(side, ast.Constant)} & registry.keys()
    return by_class, by_name


@pytest.mark.parametrize(
    "code",
    [
        "isinstance(x, Gaussian)",
        "type(x) is Gaussian",
        "x.name == 'hw'",
        "x.name in ('hw', 'hot')",
        "x == Student.name",
    ],
)
def test_each_way_of_asking_for_a_kind_is_noticed(code):
    assert any(kinds_asked(ast.parse(code), jaxtail.Model, MODELS))


@pytest.mark.parametrize(("base", "registry", "insiders"), SEAMS, ids=[seam[0].__name__ for seam in SEAMS])
def test_code_outside_a_seam_does_not_ask_which_kind_it_holds(base, registry, insiders):
    asked = {name: kinds_asked(tree, base, registry) for name, tree in SOURCES.items() if not name.startswith(insiders)}
    assert {name: by_class for name, (by_class, _) in asked.items() if by_class} == {}
    assert {name: found for name, (_, found) in asked.items() if found and not name.startswith(MAY_COMPARE_NAMES)} == {}


@pytest.mark.parametrize("attribute", READERS)
def test_code_outside_a_seam_does_not_read_its_flags(attribute):
    def reads(tree):
        return any(isinstance(node, ast.Attribute) and node.attr == attribute for node in ast.walk(tree))

    assert [name for name, tree in SOURCES.items() if reads(tree) and not name.startswith(READERS[attribute])] == []


def test_no_two_classes_share_a_name():
    """The distributions for numpyro and for TensorFlow Probability mean the same, and so have the same names."""
    trees = [tree for name, tree in SOURCES.items() if name != "tfp"]
    names = Counter(node.name for tree in trees for node in tree.body if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []


def test_each_analysis_has_a_file_of_its_name():
    homes = {name: getattr(jaxtail, name).__module__ for name in jaxtail.__all__}
    assert {
        name: home for name, home in homes.items() if home.startswith("jaxtail.api.") and not home.endswith(name)
    } == {}
