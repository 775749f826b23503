"""Text files as people save them."""

import codecs
import logging
import re
from pathlib import Path

from fishlidar.core.errors import InputError
from fishlidar.core.signatures import HEAD_BYTES, format_of, wrong_format

log = logging.getLogger("fishlidar")

MAX_TEXT_BYTES = 256 * 2**20

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Bytes that Excel's plain CSV does not have in the West: unassigned ones, words in another
# alphabet, and UTF-8, which would show that the file is of two encodings.
_NOT_WESTERN = re.compile(
    rb"[\x81\x8d\x8f\x90\x9d]|[\xc0-\xff]{4}|[\xc2-\xc5][\x80-\xbf]|[\xe0-\xef][\x80-\xbf]{2}"
)
# A word that another code page would spell otherwise. The signs of units do no harm.
_DOUBTFUL = re.compile(r"\w{0,30}[^\0-\x7f²³°µ±·–—‘’“”\xa0]+\w{0,30}")


def read_text(path: Path, wanted: str = "plain text") -> str:
    """Read UTF-8, UTF-16, UTF-32 or Western Windows text, with line ends made `\\n`.

    A file of another known format is refused, with the advice to save it as `wanted`.
    """
    try:
        if path.stat().st_size > MAX_TEXT_BYTES:
            raise InputError(f"{path}: a text file may hold at most {MAX_TEXT_BYTES >> 20} MiB")
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    if found := format_of(content[:HEAD_BYTES]):
        raise wrong_format(path, found, wanted)
    encoding = _encoding(content)
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        if encoding != "utf-8" or _NOT_WESTERN.search(content):
            raise InputError(
                f"{path}, line {line}: not {encoding.upper()} text (byte"
                f" 0x{content[error.start]:02X}); if it is in a legacy code page, save it as UTF-8"
            ) from None
        text = content.decode("cp1252")
        if "\0" not in text and (word := _DOUBTFUL.search(text)):
            log.warning(
                "%s: read as Western Windows text; if '%s' is wrong, save it as UTF-8",
                path,
                word[0],
            )
    if "\0" in text:
        raise InputError(f"{path}: not a text file")
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def _encoding(content: bytes) -> str:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    if content[1:4:2] == b"\0\0":
        return "utf-16-le"
    if content[0:3:2] == b"\0\0":
        return "utf-16-be"
    return "utf-8"
