"""Reads a user's text file, whatever its encoding and line ends."""

import codecs
import gzip
import logging
import os
import re
import zlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from profiles.errors import InputError, Place

_logger = logging.getLogger(__name__)

MEGABYTE = 1_000_000
PIECE_BYTES = 8 * MEGABYTE  # how much of a large file is in memory at once
_GZIP_MAGIC = b"\x1f\x8b"
# UTF-32 comes first because its little-endian mark starts with that of UTF-16.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# The Windows code pages that a file may be in, the likeliest first.
_CODE_PAGES = ["cp1252", "cp1251", "cp1253", "gb18030", "cp932", "cp949", "cp950"]
_LINE_PAST_ASCII = re.compile(rb"^[^\n\x80-\xff]*[\x80-\xff].*", re.MULTILINE)
# Python stands these characters in for bytes that are not UTF-8.
_STRAY_BYTE = re.compile("[\udc80-\udcff]")
_SURROGATE = re.compile("[\ud800-\udfff]")


@dataclass(frozen=True)
class TextFile:
    """A file's name and content, kept so that a run can store exactly what it ran with."""

    name: str
    text: str


def read_text(path: Path, max_bytes: int = MEGABYTE) -> TextFile:
    """Reads `path`, through gzip if it is compressed. `max_bytes` limits the unpacked size."""
    _logger.debug("Reading %s", legible(str(path)))
    return TextFile(legible(str(path)), "".join(text_pieces(path, max_bytes)))


def legible(name: str) -> str:
    """Gives a name from the system as text that can be stored and shown, whatever its bytes were.

    Bytes that are not UTF-8 are read as Western (Latin-1) letters.
    """
    if name.isascii():
        return name
    return _SURROGATE.sub("\N{REPLACEMENT CHARACTER}", _STRAY_BYTE.sub(_as_letter, name))


def on_disk(path: Path) -> Path:
    """Gives the file that a legible name stands for, which may be spelt with other bytes."""
    if str(path).isascii() or os.path.lexists(path):
        return path
    folder = on_disk(path.parent)
    if not os.path.lexists(folder / path.name):
        with suppress(OSError):
            for entry in folder.iterdir():
                if legible(entry.name) == path.name:
                    return entry
    return folder / path.name


def text_pieces(
    path: Path, max_bytes: int, progress: Callable[[float], None] = lambda _: None
) -> Iterator[str]:
    """Yields a file's text in pieces of whole lines, so that a large file needs little memory.

    `progress` is called with the share of the file that has been read.
    """
    chunks = _chunks(path, max_bytes, progress)
    first = next(chunks, b"")
    decode: Callable[[bytes], str] = _decode
    encoding = _wide_encoding(first)
    if encoding:
        _logger.debug("The text is in %s", encoding)
        decode = codecs.getincrementaldecoder(encoding)("replace").decode
    unfinished_line = ""
    chunk: bytes | None = first
    while chunk is not None:
        text = unfinished_line + decode(chunk)
        chunk = next(chunks, None)
        if "\0" in text:
            raise InputError("is not a text file. Save it as plain text.", Place(str(path)))
        end = len(text) if chunk is None else text.rfind("\n") + 1
        unfinished_line = text[end:]
        text = text[:end]
        if "\r" in text:
            text = text.replace("\r\n", "\n").replace("\r", "\n")
        if text:
            yield text.rstrip("\x1a")  # the end-of-file mark of DOS


def _chunks(path: Path, max_bytes: int, progress: Callable[[float], None]) -> Iterator[bytes]:
    """Yields the file's bytes, unpacked, in chunks that end at a line's end where they can."""
    place = Place(str(path))
    limit = f"{max_bytes / MEGABYTE:g} MB"
    too_large = InputError(f"is larger than the limit of {limit}. Split it.", place)
    try:
        with path.open("rb") as file:
            size = path.stat().st_size
            is_compressed = file.peek(2)[:2] == _GZIP_MAGIC
            if size > max_bytes:
                raise too_large
            stream = gzip.GzipFile(fileobj=file) if is_compressed else file
            bytes_left = max_bytes
            while True:
                chunk = stream.read(min(PIECE_BYTES, bytes_left + 1))
                chunk += stream.readline(MEGABYTE)
                if not chunk:
                    return
                bytes_left -= len(chunk)
                if bytes_left < 0:
                    raise too_large
                progress(file.tell() / size if size else 0.0)
                yield chunk
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(f"the gzip data is damaged ({error}). Copy it again.", place) from None
    except OSError as error:
        raise InputError(f"cannot be read ({error.strerror}). Check the path.", place) from None


def _wide_encoding(data: bytes) -> str | None:
    """Tells UTF-16 or UTF-32 by its mark or its zero bytes. Gives None for any other text."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:200]
    for zeros, encoding in ((head[1::2], "utf-16-le"), (head[0::2], "utf-16-be")):
        if zeros.count(0) > 0.8 * len(zeros):
            return encoding
    return None


def _decode(data: bytes) -> str:
    try:
        return data.decode("utf-8").lstrip("\ufeff")
    except UnicodeDecodeError:
        return _decode_legacy(data)


def _decode_legacy(data: bytes) -> str:
    """Decodes text that is not sound UTF-8, by a guess that can misspell a name but no number."""
    sample = b"\n".join(_LINE_PAST_ASCII.findall(data[:100_000]))
    if _is_mostly_utf8(sample):
        _logger.debug("The text is in UTF-8, with some stray bytes")
        text = data.decode("utf-8", errors="surrogateescape").lstrip("\ufeff")
        return _STRAY_BYTE.sub(_as_western, text)
    encoding = _likely_code_page(sample)
    _logger.debug("The text is taken to be in %s", encoding)
    return data.decode(encoding, errors="replace")


def _is_mostly_utf8(sample: bytes) -> bool:
    """Whether it has stray bytes, but at least as many sound characters beyond ASCII."""
    escaped = sample.decode("utf-8", errors="surrogateescape")
    strays = len(_STRAY_BYTE.findall(escaped))
    beyond_ascii = sum(not character.isascii() for character in escaped)
    return strays > 0 and beyond_ascii >= 2 * strays


def _likely_code_page(sample: bytes) -> str:
    """Guesses the code page of some lines. A degree sign narrows the choice."""
    pages = [page for page in _CODE_PAGES if "°C" in sample.decode(page, "replace")]
    if not pages:
        pages = _CODE_PAGES
    # Western text all but never has three such bytes in a row.
    if re.search(rb"[\x80-\xff]{3}", sample):
        from charset_normalizer import from_bytes

        guess = from_bytes(sample, cp_isolation=pages).best()
        if guess:
            return guess.encoding
    return pages[0]


def _as_western(stray: re.Match[str]) -> str:
    """Gives the Western letter for a stray byte in a file's text."""
    return stray[0].encode("utf-8", "surrogateescape").decode("cp1252", errors="replace")


def _as_letter(stray: re.Match[str]) -> str:
    """Gives a letter for a stray byte in a name. No two get the same, so serials stay apart."""
    byte = stray[0].encode("utf-8", "surrogateescape")
    return byte.decode("cp1252", errors="ignore") or byte.decode("latin-1")
