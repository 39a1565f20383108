"""The layout's rules, from the imports of every file, including those in functions and for type checkers."""

import ast
import re
from graphlib import TopologicalSorter
from pathlib import Path

import jaxtail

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


def test_code_outside_a_seam_does_not_ask_which_kind_it_holds():
    bases = {"models": jaxtail.Model, "space": jaxtail.Correlation, "margins": jaxtail.Margin}
    bases["likelihoods"] = jaxtail.Likelihood
    jaxtail.register  # noqa: B018  (it loads every member)

    def members(base):
        return {name for member in base.__subclasses__() for name in (member.__name__, *members(member))}

    for name, tree in SOURCES.items():
        calls = (node for node in ast.walk(tree) if getattr(getattr(node, "func", None), "id", "") == "isinstance")
        asked = {part.id for call in calls for part in ast.walk(call.args[1]) if isinstance(part, ast.Name)}
        # A model may know its own correlation.
        outside = [
            base for seam, base in bases.items() if not name.startswith((seam, "models" * (seam == "space") or seam))
        ]
        assert not asked & set().union(*map(members, outside)), name


def test_each_analysis_has_a_file_of_its_name():
    homes = {name: getattr(jaxtail, name).__module__ for name in jaxtail.__all__}
    assert {
        name: home for name, home in homes.items() if home.startswith("jaxtail.api.") and not home.endswith(name)
    } == {}
