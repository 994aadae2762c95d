"""Text files as editors save them, and writing that never leaves half a file."""

from __future__ import annotations

import codecs
import os
import re
import secrets
import shutil
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1c-\x1f]")
_LINE_END = re.compile(r"\r*\n|\r")
_DOS_END_OF_FILE = "\x1a"


class NotText(ValueError):
    """A file is binary, or too large to be what it was given as."""


@dataclass(frozen=True)
class Text:
    lines: list[str]
    #: The file is in some legacy code page, so characters beyond ASCII may be wrong.
    guessed: bool = False


def split_lines(text: str) -> list[str]:
    """Split at the line ends of any system, but not at form feeds and the like."""
    return _LINE_END.split(text.lstrip("\ufeff").rstrip(_DOS_END_OF_FILE))


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in mostly ASCII text as a zero in every other byte.
    head = data[:4096]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 20:
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"


def decode(data: bytes, limit: int) -> Text:
    """Decode a file of at most `limit` bytes, or raise NotText with the cause."""
    if len(data) > limit:
        raise NotText(f"it is larger than {limit:,} bytes")
    encoding, guessed = _encoding(data), False
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        if encoding != "utf-8":
            raise NotText(f"it is binary, or damaged {encoding.upper()} text") from error
        text, guessed = data.removeprefix(codecs.BOM_UTF8).decode("cp1252", "replace"), True
    text = text.rstrip("\0")
    if control := _CONTROL.search(text):
        line = len(split_lines(text[: control.start()]))
        raise NotText(f"it is binary (line {line} holds the byte {ord(control.group()):#04x})")
    if data and not text and not any(data):
        raise NotText("it is binary (every byte is zero)")
    return Text(split_lines(text), guessed)


def read_text(path: str | os.PathLike[str], limit: int) -> Text:
    """Read and decode a file, without reading on past `limit` bytes."""
    with open(os.path.expanduser(path), "rb") as file:
        return decode(file.read(limit + 1), limit)


def write_atomically(path: str | os.PathLike[str], text: str) -> None:
    """Replace a file, so that a crash at any moment leaves either the old or the new one."""
    data = text.encode("utf-8", "backslashreplace")
    if Path(path).exists() and not Path(path).is_file():
        Path(path).write_bytes(data)  # A pipe or a device must stay what it is.
        return
    target = Path(os.path.realpath(path))
    stem = f".{target.name}."
    _remove_drafts(target.parent, stem)
    draft = target.with_name(stem + secrets.token_hex(4))
    try:
        with open(draft, "xb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        os.replace(draft, target)
    except FileNotFoundError:
        # Another process has cleared this draft for its own save of the file, which then stands.
        if not target.parent.is_dir():
            raise
    finally:
        draft.unlink(missing_ok=True)


def _remove_drafts(folder: Path, stem: str) -> None:
    """Clear what saves of the same file left behind when their process was killed."""
    is_draft = re.compile(re.escape(stem) + "[0-9a-f]{8}").fullmatch
    with suppress(OSError):
        for name in filter(is_draft, os.listdir(folder)):
            with suppress(OSError):  # Windows refuses while the draft is still being written.
                (folder / name).unlink()
