"""Reads a user's text file, however it was saved."""

import codecs
import re
from pathlib import Path

from seston.errors import InputError, warn

# Python decodes a byte that is not UTF-8 as U+DC00 plus the byte. This gives its character in Western Windows text.
_WESTERN = {0xDC00 + byte: bytes([byte]).decode("cp1252", errors="replace") for byte in range(128, 256)}


def read_bytes(path: Path, limit_megabytes: int) -> bytes:
    """Reads a whole file, unless it is larger than the limit."""
    try:
        with path.open("rb") as file:
            if path.stat().st_size <= limit_megabytes * 10**6:
                return file.read()
    except (OSError, ValueError) as error:
        raise _unreadable(path, error) from None
    raise InputError(f"{path}: larger than the limit of {limit_megabytes} MB for a file of this kind.")


def read_head(path: Path, count: int) -> bytes:
    """Reads the first bytes of a file."""
    try:
        with path.open("rb") as file:
            return file.read(count)
    except (OSError, ValueError) as error:
        raise _unreadable(path, error) from None


def _unreadable(path: Path, error: Exception) -> InputError:
    reason = getattr(error, "strerror", None) or error
    return InputError(f"{path}: cannot be read ({reason}). Check the path.")


def decode(content: bytes, path: Path) -> str:
    """Gives text with Unix line ends, from UTF-8, UTF-16, UTF-32 or the Western Windows code page."""
    try:
        text = content.decode(_encoding(content))
    except UnicodeDecodeError:
        # Byte by byte, since a UTF-8 file may have had a few Windows characters pasted in.
        text = content.decode("utf-8-sig", errors="surrogateescape")
        # Four such letters in a row are rare in Western text, and point to another code page.
        if "\0" not in text and re.search("[\udcc0-\udcff]{4}", text):
            warn(f"{path}: is not UTF-8, and was read as Western text. If its names look wrong, save it as UTF-8.")
        text = text.translate(_WESTERN)
    if "\0" in text:
        raise InputError(f"{path}: this is not a text file. Save it as plain text (CSV for a table).")
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")  # DOS ends a file with that character.


def _encoding(content: bytes) -> str:
    if content.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    # Without a mark, UTF-16 shows as a zero in every other byte.
    for encoding, high_bytes in (("utf-16-le", content[1:200:2]), ("utf-16-be", content[0:200:2])):
        if high_bytes and high_bytes.count(0) > 0.8 * len(high_bytes):
            return encoding
    return "utf-8-sig"
