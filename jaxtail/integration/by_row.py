"""A model whose parameters differ from row to row, as the kernel takes it."""

from collections.abc import Callable
from dataclasses import field, replace
from typing import Any

from jaxtail.numerics.trees import STATIC, Pytree, take


class ByRow(Pytree):
    """Row i has the model `apply(model, inputs[i])`. Each array of `inputs` has a first axis for the rows."""

    model: Any
    inputs: Any
    apply: Callable[[Any, Any], Any] = field(metadata=STATIC)

    def of_row(self, row: Any) -> "ByRow":
        return replace(self, inputs=take(self.inputs, row))

    def applied(self) -> Any:
        """The model, once `inputs` are those of one row."""
        return self.apply(self.model, self.inputs)
