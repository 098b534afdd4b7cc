"""Reading a user's text file, whatever its encoding and line ends."""

import codecs
import gzip
import re
import zlib
from dataclasses import dataclass
from pathlib import Path

from profiles.errors import InputError, Place

MEGABYTE = 1_000_000
_GZIP_MAGIC = b"\x1f\x8b"
# UTF-32 comes first because its little-endian mark starts with that of UTF-16.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = ["cp1252", "cp1251", "cp1253", "gb18030", "cp932", "cp949", "cp950"]
_LINE_PAST_ASCII = re.compile(rb"^[^\n\x80-\xff]*[\x80-\xff].*", re.MULTILINE)
_STRAY_BYTE = re.compile("[\udc80-\udcff]")


@dataclass(frozen=True)
class TextFile:
    """A file's name and content, kept so that a run can store exactly what it ran with."""

    name: str
    text: str


def read_text(path: Path, max_bytes: int = MEGABYTE) -> TextFile:
    """Reads `path`, through gzip if it is compressed. `max_bytes` limits the unpacked size."""
    place = Place(str(path))
    try:
        with path.open("rb") as file:
            compressed = file.peek(2)[:2] == _GZIP_MAGIC
            too_large = not compressed and path.stat().st_size > max_bytes
            stream = gzip.GzipFile(fileobj=file) if compressed else file
            data = b"" if too_large else stream.read(max_bytes + 1)
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(f"the gzip data is damaged ({error}). Copy it again.", place) from None
    except OSError as error:
        raise InputError(f"cannot be read ({error.strerror}). Check the path.", place) from None
    if too_large or len(data) > max_bytes:
        limit = f"{max_bytes / MEGABYTE:g} MB"
        raise InputError(f"is larger than the limit of {limit}. Split it.", place)
    text = _decode(data)
    if "\0" in text:
        raise InputError("is not a text file. Save it as plain text.", place)
    return TextFile(str(path), text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a"))


def _decode(data: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return data.decode(encoding, errors="replace")
    head = data[:200]
    for zeros, encoding in ((head[1::2], "utf-16-le"), (head[0::2], "utf-16-be")):
        if zeros.count(0) > 0.8 * len(zeros):
            return data.decode(encoding, errors="replace")
    try:
        return data.decode("utf-8").lstrip("\ufeff")
    except UnicodeDecodeError:
        return _decode_legacy(data)


def _decode_legacy(data: bytes) -> str:
    """Only names and notes depend on the guess: digits and units are the same in all of these."""
    sample = b"\n".join(_LINE_PAST_ASCII.findall(data[:100_000]))
    escaped = sample.decode("utf-8", errors="surrogateescape")
    strays = len(_STRAY_BYTE.findall(escaped))
    if sum(not character.isascii() for character in escaped) >= 2 * strays > 0:
        text = data.decode("utf-8", errors="surrogateescape").lstrip("\ufeff")
        return _STRAY_BYTE.sub(_as_western, text)
    if re.search(rb"[\x80-\xff]{3}", sample):  # which Western text all but never has
        from charset_normalizer import from_bytes

        if guess := from_bytes(sample, cp_isolation=_CODE_PAGES).best():
            return data.decode(guess.encoding, errors="replace")
    return data.decode("cp1252", errors="replace")


def _as_western(stray: re.Match[str]) -> str:
    return stray[0].encode("utf-8", "surrogateescape").decode("cp1252", errors="replace")
