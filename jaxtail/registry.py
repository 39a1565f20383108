"""The members of a seam, by name."""

from collections.abc import Iterable
from typing import TypeVar

from jaxtail.errors import InputError, require_known

T = TypeVar("T")


class Registry(dict[str, type[T]]):
    """Classes under their `name`. `kind` is what messages call one."""

    def __init__(self, kind: str, members: Iterable[type[T]]) -> None:
        super().__init__({member.name: member for member in members})  # type: ignore[attr-defined]
        self.kind, self.built_in = kind, set(self)

    def __missing__(self, name: str) -> type[T]:
        require_known(self.kind, name, self)
        raise KeyError(name)

    def add(self, member: type[T]) -> None:
        """A user's class replaces an earlier one of theirs, as when a notebook's cell is run again."""
        name = getattr(member, "name", None)
        if not isinstance(name, str) or name in self.built_in:
            raise InputError(f"{member.__name__} needs a name of its own, other than a built-in {self.kind}'s.")
        self[name] = member
