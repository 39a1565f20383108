"""Arrays inside JSON."""

import base64
import math
import zlib
from typing import Any

import numpy as np

_TYPES = ("<f8", "<f4", "<i4", "|b1", "|u1")
_MOST_VALUES = 200_000_000


def packed(array: Any) -> Any:
    """A record's events run to a million numbers, which as text would be too slow to read."""
    if not np.ndim(array):
        return float(array)
    array = np.asarray(array)
    array = array if array.dtype.str in _TYPES else array.astype(_TYPES[0])
    return {
        "type": array.dtype.str,
        "shape": array.shape,
        "zlib": base64.b64encode(zlib.compress(array.tobytes())).decode(),
    }


def unpacked(name: str, record: Any) -> Any:
    if not isinstance(record, dict):
        return float(record)
    if record["type"] not in _TYPES or not 0 < (size := math.prod(record["shape"])) <= _MOST_VALUES:
        raise ValueError(f"{name} has an unknown type, or an impossible shape.")
    try:
        reader = zlib.decompressobj()
        content = reader.decompress(base64.b64decode(record["zlib"], validate=True), 8 * size + 1)
        array = np.frombuffer(content, record["type"]).reshape(record["shape"])
    except (zlib.error, ValueError) as error:
        raise ValueError(f"{name} cannot be unpacked ({error}).") from error
    if not (reader.eof and np.isfinite(array).all()):
        raise ValueError(f"{name} is cut short, or holds a number that is not finite.")
    return array
