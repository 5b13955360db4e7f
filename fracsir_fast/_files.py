"""Reading a file within a limit, decoding its text, writing one whole, and finding the C header."""

import codecs
import os
import re
import secrets
import stat
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

# The encodings that editors and spreadsheets save. With more, the few words of a table are misread more often.
_UNICODE = ("ascii", "utf-8", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-le", "utf-32-be")
CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256"),
    *("cp874", "cp932", "gb18030", "cp949"),
)
# Lines of ASCII tell nothing, and a few hundred rows of figures make chardet take German for Thai.
_PLAIN_LINE = re.compile(rb"(?<![^\r\n])[\t -~]*+[\r\n\x1a]")
_DESCRIPTOR = re.compile(r"(?:/dev|/proc/(?P<process>\d+)(?:/task/\d+)?)/fd/(?P<number>\d+)")
_MAX_LINKS = 40  # as many as Linux follows


def read_within(path: str | os.PathLike[str], max_bytes: int, advice: str = "") -> bytes:
    """The content of a file, which may be an endless stream."""
    with open(path, "rb") as stream:
        content = stream.read(max_bytes + 1)
    if len(content) > max_bytes:
        raise ValueError(f"it is larger than the limit of {max_bytes // 2**20} MiB{advice and ': '}{advice}")
    return content


def decode(content: bytes, encoding: str | None = None, errors: str = "strict") -> tuple[str, str]:
    """The text of any file, with plain line ends, and the encoding that was used."""
    import chardet  # slow to load

    content = content.removeprefix(codecs.BOM_UTF8)
    used = encoding or chardet.detect(
        _PLAIN_LINE.sub(b"", content),
        max_bytes=len(content) + 1,
        include_encodings=_UNICODE + CODE_PAGES,
        compat_names=False,
    ).get("encoding")
    try:
        # chardet also gives None for text with a few control characters, such as padding.
        text = content.decode(used or "utf-8", "replace" if used and not encoding else errors)
    except LookupError:
        raise ValueError(f"encoding must be a name such as 'utf-8' or 'cp1252', not {encoding!r}") from None
    except UnicodeDecodeError as error:
        if not used:
            raise ValueError("this is a binary file, not text") from None
        line = content.count(b"\n", 0, error.start) + 1
        raise ValueError(
            f"line {line} is not {encoding} (byte 0x{content[error.start]:02x}); "
            "set encoding to the one that the file was saved in"
        ) from None
    return re.sub("\r\n?", "\n", text.lstrip("\ufeff").rstrip("\x1a")), used or "utf-8"


def encoding_note(encoding: str) -> str:
    return f"The file is not valid UTF-8, and was read as {encoding}, which is a guess"


def check_target(path: str | os.PathLike[str]) -> None:
    """Refuse a path that `atomic_writer` could not write, or that its owner has protected."""
    given = Path(path)
    if isinstance(stream := _stream_behind(given), int):
        try:
            os.write(stream, b"")
        except (OSError, OverflowError):
            raise OSError(f"cannot write {given}: it is not open for writing") from None
    if stream is not None:
        return
    folder = given.resolve().parent
    if not folder.is_dir():
        raise FileNotFoundError(f"cannot write {given}: the folder {given.parent} does not exist")
    # Renaming ignores the file's permissions, and os.access lets the superuser write anything.
    if given.exists() and not (given.stat().st_mode & 0o222 and os.access(given, os.W_OK)):
        raise PermissionError(f"cannot write {given}: the file is read-only")
    if not os.access(folder, os.W_OK):
        raise PermissionError(f"cannot write {given}: the folder {folder} is read-only")


@contextmanager
def atomic_writer(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """Yield a binary file that takes the place of ``path`` only if the block ends without an error."""
    check_target(path)
    try:
        yield from _write(Path(path))
    except OSError as error:
        if error.errno is None:
            raise
        # The system's error names no file, as for a full disk, or else names the draft.
        raise OSError(error.errno, f"cannot write {path}: {error.strerror}") from None


@contextmanager
def text_writer(path: str | os.PathLike[str]) -> Iterator[Any]:
    """`atomic_writer` for text in UTF-8. The text "-" stands for standard output."""
    if path == "-":
        yield sys.stdout
    else:
        with atomic_writer(path) as stream:
            yield codecs.getwriter("utf-8")(stream)


def _write(path: Path) -> Iterator[BinaryIO]:
    if (behind := _stream_behind(path)) is not None:
        for printed in filter(None, (sys.stdout, sys.stderr)):  # what was printed comes first
            printed.flush()
        with open(behind, "wb", closefd=False) if isinstance(behind, int) else behind.open("ab") as stream:
            yield stream
        return
    target = path.resolve()
    old = target.stat() if target.exists() else None
    draft, mode = target.with_name(f".{secrets.token_hex(8)}.part"), 0o666 if old is None else 0o600
    try:
        with open(draft, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        if old is not None:
            _copy_access(old, draft)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def _stream_behind(path: Path) -> int | Path | None:
    """What must be written in place: a descriptor of this process, or the path of any other stream.

    A name such as /dev/stdout leads on to the file that the shell opened, which is not ours to replace.
    """
    link = path
    for _ in range(_MAX_LINKS):
        link = Path(os.path.realpath(link.parent), link.name)
        if found := _DESCRIPTOR.fullmatch(str(link)):
            is_own = found["process"] in (None, Path(os.path.realpath("/proc/self")).name)
            return int(found["number"]) if is_own else path
        if not link.is_symlink():
            return path if path.exists() and not path.is_file() else None
        link = link.parent / link.readlink()
    raise OSError(f"cannot write {path}: its links run in a circle")


def _copy_access(old: os.stat_result, draft: Path) -> None:
    """Let the same people at the draft as at the file that it replaces, and no others."""
    mode = stat.S_IMODE(old.st_mode)
    if sys.platform != "win32":
        for owner in (-1, old.st_uid):  # anyone may choose among their groups, but few may give a file away
            with suppress(OSError):
                os.chown(draft, owner, old.st_gid)
        if draft.stat().st_gid != old.st_gid:
            mode &= ~stat.S_IRWXG | (mode & stat.S_IRWXO) << 3
    draft.chmod(mode)


def for_json(value: Any, convert: Callable[[Any], Any]) -> Any:
    """Nested dicts and lists, with ``convert`` applied to the value and to everything within it."""
    if isinstance(value := convert(value), dict):
        return {key: for_json(item, convert) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [for_json(item, convert) for item in value]
    return value


# ---- Where the C header is.


def get_include() -> str:
    """Give the folder of ``fracsir_fast.h``, for the include path of a C or C++ extension module.

    Returns
    -------
    str

    Examples
    --------
    >>> import fracsir_fast as fs, pathlib
    >>> pathlib.Path(fs.get_include(), "fracsir_fast.h").is_file()
    True
    """
    return str(Path(__file__).parent / "include")
