"""Files as text: bounded, decoded as people save them, and written all or nothing."""

from __future__ import annotations

import codecs
import contextlib
import os
import re
import secrets
import stat
import sys
from collections.abc import Iterator
from typing import Optional, Union

from ryu_vswitch.errors import BadInput
from ryu_vswitch.network.limits import MAX_FILE_BYTES, MAX_TOKENIZED_CHARACTERS

FilePath = Union[str, "os.PathLike[str]"]

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_UTF8_LETTER = re.compile(rb"[\xc2-\xdf][\x80-\xbf]|[\xe0-\xef][\x80-\xbf]{2}")
_OTHER_SCRIPT = re.compile(rb"[\x80-\xff]{3}|(?:[\x81-\x9f][\x40-\xff]){2}")
_XML_ENCODING = re.compile(
    rb"""\s*<\?xml[^>]*encoding=["']((?:iso|windows|cp|latin|koi)[\w-]*)""", re.IGNORECASE
)
_PACKED = {b"\x1f\x8b": "gzip data", b"PK\x03\x04": "a zip archive or a spreadsheet"}


@contextlib.contextmanager
def naming(source: FilePath) -> Iterator[None]:
    """Put the file's name in front of any complaint about it."""
    try:
        yield
    except BadInput as error:
        name = os.fspath(source)
        name = "standard input" if name == "-" else name if name.isprintable() else repr(name)
        raise BadInput(f"{name}: {error}", **error.details) from None


def read_text(path: FilePath, notes: list[str]) -> str:
    """The text of a file, or of standard input for `-`, with every line ending as a newline.

    If the encoding had to be assumed, `notes` is told.
    """
    try:
        if path == "-":
            data = sys.stdin.buffer.read(MAX_FILE_BYTES + 1)
        else:
            with open(path, "rb") as file:
                data = file.read(MAX_FILE_BYTES + 1)
    except (OSError, ValueError) as error:
        raise BadInput(f"cannot read it: {getattr(error, 'strerror', None) or error}") from None
    if len(data) > MAX_FILE_BYTES:
        raise BadInput(f"the file is larger than the limit of {MAX_FILE_BYTES // 2**20} MiB")
    text = _decode(data, notes).lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")
    # DOS editors end a file with Ctrl-Z.
    text = text.rstrip("\x1a")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise BadInput(f"line {line}: a NUL byte; this is not text")
    if not text.strip():
        raise BadInput("the file is empty")
    return text


def _decode(data: bytes, notes: list[str]) -> str:
    for magic, what in _PACKED.items():
        if data.startswith(magic):
            raise BadInput(f"this is {what}; unpack it, or export it as text")
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    head = data[:400]
    if encoding is None and head.count(0) > len(head) // 4:
        # Mostly ASCII in wide characters with no mark: where the zeros fall tells which kind.
        width = 32 if head.count(0) > len(head) * 2 // 3 else 16
        encoding = f"utf-{width}-{'be' if head[::2].count(0) > head[1::2].count(0) else 'le'}"
    declared = _XML_ENCODING.match(head)
    if encoding is None and declared and not _UTF8_LETTER.search(data):
        encoding = declared[1].decode()
    try:
        return data.decode(encoding or "utf-8")
    except LookupError:
        raise BadInput(f"line 1: the encoding {encoding} is unknown; use UTF-8") from None
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(encoding or "utf-8", "ignore").count("\n") + 1
    # Western Windows' default, unless the file is partly UTF-8 or has words in another script.
    if encoding is None and not _UTF8_LETTER.search(data) and not _OTHER_SCRIPT.search(data):
        with contextlib.suppress(UnicodeDecodeError):
            text = data.decode("cp1252")
            notes.append(f"line {line} is not UTF-8, so the file was read as Windows-1252")
            return text
    raise BadInput(
        f"line {line}: not valid {(encoding or 'utf-8').upper()}; save the file as UTF-8"
    )


def check_tokenized_size(text: str, form: str) -> None:
    if len(text) > MAX_TOKENIZED_CHARACTERS:
        limit = MAX_TOKENIZED_CHARACTERS // 2**20
        raise BadInput(f"{form} is limited to {limit} MiB; use JSON for larger files")


def check_writable(path: FilePath) -> None:
    """Find the usual reasons why a write would fail, before long work is spent on it."""
    with naming(path):
        if os.path.isdir(path):
            raise BadInput("cannot write it: this is a folder")
        if not os.path.isdir(os.path.dirname(path) or "."):
            raise BadInput("cannot write it: its folder does not exist")


def write_text(path: FilePath, text: str) -> None:
    """Replace a file in one step, so that a failure leaves what was there. `-` is stdout."""
    data = text.encode("utf-8", "backslashreplace")
    if path == "-":
        # The formats are UTF-8 whatever the locale is.
        sys.stdout.flush()
        sys.stdout.buffer.write(data)
        sys.stdout.buffer.flush()
        return
    with naming(path):
        try:
            mode = os.stat(path).st_mode if os.path.exists(path) else None
            if mode is None or stat.S_ISREG(mode):
                _replace(os.path.realpath(path), data, mode)
            else:
                # A pipe or a device must be written to, not replaced.
                with open(path, "wb") as file:
                    file.write(data)
        except (OSError, ValueError) as error:
            cause = getattr(error, "strerror", None) or error
            raise BadInput(f"cannot write it: {cause}") from None


def _replace(path: str, data: bytes, mode: Optional[int]) -> None:
    temporary = os.path.join(os.path.dirname(path), f".ryu-vswitch-{secrets.token_hex(6)}.tmp")
    try:
        with open(temporary, "xb") as file:
            if mode is not None:
                os.fchmod(file.fileno(), stat.S_IMODE(mode))
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        os.replace(temporary, path)
    finally:
        with contextlib.suppress(FileNotFoundError):
            os.unlink(temporary)
