"""Files that are read with a cap on their size, and written whole or not at all."""

import io
import os
import stat
from collections.abc import Iterable, Sequence
from pathlib import Path

from flintcore.errors import InputError

_PART_BYTES = 1 << 22


def check_writable(path: str, inputs: Iterable[str] = ()) -> None:
    """Refuse before the work what would fail after it."""
    target = os.path.realpath(path)
    folder = os.path.dirname(target)
    if path in ("", "-") or os.path.isdir(target) or path.endswith(os.sep):
        raise InputError(f"cannot write {path!r}: give the name of a file")
    if any(os.path.realpath(name) == target for name in inputs if os.path.isfile(name)):
        raise InputError(f"cannot write {path!r}: it is the problem file; choose another name")
    if is_stream(path):
        return
    if not os.path.isdir(folder):
        raise InputError(f"cannot write {path!r}: its folder does not exist; create it first")
    if not os.access(folder, os.W_OK):
        raise InputError(f"cannot write {path!r}: its folder is read-only; choose another")


def path_of(path: object) -> str:
    """The name of a file that a caller gave."""
    name = os.fspath(path) if isinstance(path, os.PathLike) else path
    if not isinstance(name, str) or not name or "\0" in name:
        raise InputError("give the name of a file, as text or as a Path")
    return name


def read_whole(path: str, most: int) -> bytes:
    """The content of a file of at most so many bytes."""
    content = bytearray()
    try:
        with open(path, "rb") as file:
            size = os.fstat(file.fileno()).st_size  # 0 for a pipe
            # In parts, since one read would reserve all the room that it is allowed.
            while max(size, len(content)) <= most and (part := file.read(_PART_BYTES)):
                content += part
    except OSError as error:
        raise InputError(f"cannot read {path!r}: {error.strerror}") from None
    if max(size, len(content)) > most:
        raise InputError(f"cannot read {path!r}: such a file has at most {most} bytes")
    return bytes(content)


def write_whole(path: str | os.PathLike[str], content: bytes) -> None:
    path = path_of(path)
    try:
        if is_stream(path):
            with open(path, "ab") as stream:
                stream.write(content)
        else:
            _replace(Path(os.path.realpath(path)), content)
    except OSError as error:
        raise InputError(f"cannot write {path!r}: {error.strerror}") from None


def csv_text(headings: Sequence[str], rows: Iterable[Iterable[str]]) -> str:
    import csv

    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    # A spreadsheet would take a heading such as -y'(1) for a formula.
    writer.writerow(f"'{name}" if name.startswith(tuple("=+-@")) else name for name in headings)
    writer.writerows(rows)
    return text.getvalue()


def is_stream(path: str) -> bool:
    """A device or a pipe, which must not be replaced by a file."""
    return (
        path in ("/dev/stdout", "/dev/stderr") or os.path.exists(path) and not os.path.isfile(path)
    )


def _replace(target: Path, content: bytes) -> None:
    draft = target.with_name(f".flintcore-{os.urandom(8).hex()}")
    try:
        with open(draft, "xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            draft.chmod(stat.S_IMODE(target.stat().st_mode))
        os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)
