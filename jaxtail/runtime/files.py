"""Writing such that no input is overwritten and no file is left half written."""

import glob
import os
import shutil
import tempfile
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from jaxtail.errors import InputError

PathLike = str | os.PathLike[str]
TEMPORARY = ".jaxtail-*.tmp"
unfinished: set[Path] = set()


def cache_folder() -> Path | None:
    from platformdirs import user_cache_path

    folder = os.environ.get("JAXTAIL_CACHE") or user_cache_path("jaxtail")
    return None if folder == "off" else Path(folder)


def _input_files(source: PathLike) -> list[PathLike]:
    """An input may also be a folder, a pattern, or a label for several `files`."""
    pattern = os.path.join(glob.escape(os.fspath(source)), "*") if os.path.isdir(source) else os.fspath(source)
    return [source, *getattr(source, "files", ()), *([] if os.path.isfile(source) else glob.glob(pattern))]


def check_output(path: PathLike, inputs: Iterable[object] = ()) -> None:
    """Refuse, before any long work, a path that cannot be written. Inputs that are not paths are ignored."""
    if os.path.isdir(path) or os.fspath(path).endswith(os.sep):
        raise InputError(f"{path}: cannot be written: it is a folder. Give a file name.")
    folder = os.path.dirname(os.path.realpath(path))
    if not os.path.isdir(folder):
        raise InputError(f"{path}: cannot be written: the folder {folder} does not exist.")
    exists = os.path.exists(path)
    if exists and not os.access(path, os.W_OK):
        raise InputError(f"{path}: cannot be written: the file is read-only.")
    if not _is_stream(path) and not os.access(folder, os.W_OK | os.X_OK):
        raise InputError(f"{path}: cannot be written: the folder {folder} is not writable.")
    for source in (file for each in inputs if isinstance(each, str | os.PathLike) for file in _input_files(each)):
        same_file = exists and os.path.exists(source) and os.path.samefile(path, source)
        if same_file or os.path.realpath(path) == os.path.realpath(source):
            raise InputError(f"{path}: writing here would overwrite the input {source}. Choose another name.")


def check_folder(path: PathLike, names: Iterable[str], inputs: Iterable[object] = ()) -> None:
    """Refuse a folder, new or not, in which the named files could not be written."""
    inputs = list(inputs)
    if os.path.isdir(path):
        for name in names:
            check_output(Path(path, name), inputs)
    elif os.path.exists(path):
        raise InputError(f"{path}: is a file. Give a folder.")
    else:
        check_output(Path(path))


def make_folder(path: PathLike) -> Path:
    try:
        Path(path).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{path}: cannot be made: {error.strerror or error}.") from error
    return Path(path)


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """A file to write, which takes the place of `path` in one step. A failed write leaves the old one whole."""
    check_output(path)
    target = Path(os.path.realpath(path))  # A link keeps pointing at the file.
    name = TEMPORARY.replace("*", uuid.uuid4().hex)
    temporary = Path(tempfile.gettempdir(), name) if _is_stream(path) else target.with_name(name)
    unfinished.add(temporary)
    try:
        yield temporary
        with temporary.open("rb+") as file:
            if _is_stream(path):
                with open(path, "wb") as stream:
                    return shutil.copyfileobj(file, stream)
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, temporary)
        os.replace(temporary, target)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror or error}.") from error
    finally:
        with suppress(OSError):
            temporary.unlink()
        unfinished.remove(temporary)


def write_atomically(path: PathLike, content: str | bytes | Iterable[str]) -> None:
    """Text may come in pieces."""
    pieces = [content] if isinstance(content, str | bytes) else content
    with replacing(path) as temporary, temporary.open("xb") as file:
        file.writelines(piece.encode() if isinstance(piece, str) else piece for piece in pieces)


def _is_stream(path: PathLike) -> bool:
    """Whether the path is a pipe or a device, which must be written to and not replaced."""
    return os.path.exists(path) and not os.path.isfile(path)
