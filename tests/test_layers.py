import re
from pathlib import Path

import jaxtail

LAYERS = (
    "errors numerics parameters space kernel margins models inference diagnostics prediction bayes distributions tfp "
    "io plots workflows sweep report cli"
)


def test_imports_only_point_up():
    root, rank = Path(jaxtail.__file__).parent, LAYERS.split().index
    for source in set(root.rglob("*.py")) - set(root.glob("__*.py")):
        layer = source.relative_to(root).parts[0].removesuffix(".py")
        for imported in re.findall(r"from jaxtail\.(\w+)", source.read_text()):
            assert rank(imported) <= rank(layer), f"{source} imports {imported}"


def test_every_public_name_loads_and_is_documented():
    assert [name for name in jaxtail.__all__ if not getattr(jaxtail, name).__doc__] == []
