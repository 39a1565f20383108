"""How a result finds its text."""

from importlib import import_module


class Displayed:
    """Results hold no wording. `presentation` has it, and is loaded when one is first shown."""

    def __repr__(self) -> str:
        return import_module("jaxtail.presentation.results").text_of(self)

    def _repr_html_(self) -> str:
        return import_module("jaxtail.presentation.results").html_of(repr(self))
