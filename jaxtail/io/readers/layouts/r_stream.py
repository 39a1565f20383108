"""R's serialised objects, unpacked as they are read and within the limits on size."""

import bz2
import gzip
import io
import lzma
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from rdata.parser import DEFAULT_ALTREP_MAP, RData, RObject, RObjectType, parse_data
from rdata.parser._parser import BYTECODE_SPECIAL_SET, parse_r_object_info
from rdata.parser._xdr import ParserXDR

from jaxtail.io.readers.table import MOST_BYTES, check_bytes, check_size
from jaxtail.io.readers.text import begins_with

_OPENERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
# R's codes for the kinds of object that rdata does not read, and that hold no table.
_RAW, _PACKAGE, _EMPTY = 24, 248, (250, 252)
_NULL = RObject(parse_r_object_info(RObjectType.NILVALUE.value), None, None)
# What one object costs to hold, in cells.
_OBJECT = 25


class _Parser(ParserXDR):
    def __init__(self, file: Any, source: str) -> None:
        sequences = {name: self._sequence(make) for name, make in DEFAULT_ALTREP_MAP.items() if b"seq" in name}
        super().__init__(
            memoryview(b""), expand_altrep=True, altrep_constructor_dict={**DEFAULT_ALTREP_MAP, **sequences}
        )
        self.file, self.source, self.cells, self.characters = file, source, 0, 0
        self.strings: dict[tuple[int, bytes | None], RObject] = {}
        self.unread: int | None = None

    def _count(self, cells: int) -> None:
        self.cells += abs(cells)
        check_size(self.source, self.cells)

    def _sequence(self, make: Any) -> Any:
        """A few bytes can stand for 1:2e9."""

        def counted(state: RObject) -> Any:
            self._count(int(state.value[0]))
            return make(state)

        return counted

    def _parse_array(self, dtype: Any) -> Any:
        self._count(length := self.parse_int())
        return self._parse_array_values(dtype, length)

    def parse_int(self) -> int:
        number, self.unread = self.unread, None
        return int(np.frombuffer(self.file.read(4), ">i4")[0]) if number is None else number

    def parse_string(self, length: int) -> bytes:
        self.characters += abs(length)
        check_bytes(f"{self.source}, unpacked", self.characters)
        return super().parse_string(length)

    def _parse_vector_value(self, *context: Any) -> list[RObject]:  # type: ignore[override]
        self.unread = length = self.parse_int()
        self._count(length)
        return super()._parse_vector_value(*context)

    def _string(self, flags: int) -> RObject:
        """A column repeats a few strings, which can share their objects."""
        length = self.parse_int()
        if (key := (flags, None if length < 0 else self.parse_string(length))) not in self.strings:
            self._count(_OBJECT)
            self.strings[key] = RObject(parse_r_object_info(flags), key[1], None)
        return self.strings[key]

    def _pairs(self, flags: int, references: list[RObject]) -> RObject:
        """In a loop, since a workspace may hold more objects than Python can recurse through."""
        cells = []
        while flags & 255 == RObjectType.LIST.value:
            info = parse_r_object_info(flags)
            parts = [self.parse_R_object(references) if has else None for has in (info.attributes, info.tag, True)]
            cells.append((info, *parts))
            self._count(_OBJECT)
            flags = self.parse_int()
        self.unread = flags
        rest = self.parse_R_object(references)
        for info, attributes, tag, value in reversed(cells):
            rest = RObject(info, (value, rest), attributes, tag)
        return rest

    def parse_R_object(self, reference_list: Any = None, bytecode_rep_list: Any = None, info_int: Any = None) -> Any:
        reference_list = [] if reference_list is None else reference_list
        if info_int is None or RObjectType(info_int) not in BYTECODE_SPECIAL_SET:
            flags = self.parse_int()
            if (kind := flags & 255) == RObjectType.CHAR.value:
                return self._string(flags)
            if kind in _EMPTY:
                return _NULL
            if kind == _RAW:
                self.parse_string(self.parse_int())
                return replace(_NULL, attributes=self.parse_R_object(reference_list) if flags & 512 else None)
            if kind == RObjectType.LIST.value:
                return self._pairs(flags, reference_list)
            self.unread = RObjectType.NAMESPACE.value if kind == _PACKAGE else flags
            bytecode_rep_list = info_int = None  # A constant within byte code is stored as any other object is.
        self._count(_OBJECT)
        return super().parse_R_object(reference_list, bytecode_rep_list, info_int)


def parse_r_file(path: Path, source: str) -> RData:
    opener = next((opener for mark, opener in _OPENERS.items() if begins_with(path, mark)), open)
    with opener(path, "rb") as unpacked, io.BufferedReader(unpacked) as file:
        start = file.read(2)
        start += file.read(5) if start == b"RD" else b""
        if start in (b"X\n", b"RDX2\nX\n", b"RDX3\nX\n"):
            return _Parser(file, source).parse_all()
        # R writes its other forms only on request.
        check_bytes(f"{source}, unpacked", len(content := start + file.read(MOST_BYTES)))
        return parse_data(content, extension=path.suffix)
