"""Tables of a config, checked with messages that name the key."""

import math
from typing import Annotated, Any, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator

from jaxtail.errors import InputError, require_known

MOST_CELLS = 20_000


class Section(BaseModel):
    model_config = ConfigDict(strict=True, frozen=True, allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, table: Any) -> Any:
        for key in table if isinstance(table, dict) else ():
            require_known("key", key, [field.alias or name for name, field in cls.model_fields.items()])
        return table

    @classmethod
    def parse(cls, table: Any, where: str = "") -> Self:
        try:
            return cls.model_validate(table)
        except ValidationError as error:
            first = error.errors()[0]
            place = ".".join(filter(None, [where, *map(str, first["loc"])]))
            cause = first["msg"].removeprefix("Value error, ").removesuffix(".")
            found = "" if isinstance(first["input"], dict) else f", not {first['input']!r:.60}"
            raise InputError(f"{place}: " * bool(place) + f"{cause}{found}.") from None


class Steps(Section):
    start: int | float = Field(alias="from")
    to: int | float
    step: int | float = Field(gt=0)


def is_steps(value: Any) -> bool:
    return isinstance(value, dict) and not {"from", "to", "step"}.isdisjoint(value)


def as_list(value: Any) -> list[Any]:
    """A list from itself, from one value, or from {from, to, step}."""
    if not is_steps(value):
        return value if isinstance(value, list) else [value]
    steps = Steps.parse(value)
    count = (steps.to - steps.start) / steps.step + 1
    if not 1 <= count <= MOST_CELLS:
        raise InputError(f"From {steps.start} to {steps.to} by {steps.step} must give 1 to {MOST_CELLS:,} values.")
    return [round(steps.start + i * steps.step, 12) for i in range(math.floor(count + 1e-9))]


Probability = Annotated[float, Field(gt=0, lt=1)]
Positive = Annotated[float, Field(gt=0)]
LISTED = BeforeValidator(as_list)
Probabilities = Annotated[list[Probability], Field(min_length=1), LISTED]
Names = Annotated[list[str], LISTED]
