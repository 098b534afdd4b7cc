"""Reading a user's text file, whatever its encoding and line ends."""

import codecs
import gzip
import os
import re
import zlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from profiles.errors import InputError, Place

MEGABYTE = 1_000_000
PIECE_BYTES = 8 * MEGABYTE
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
_SURROGATE = re.compile("[\ud800-\udfff]")


@dataclass(frozen=True)
class TextFile:
    """A file's name and content, kept so that a run can store exactly what it ran with."""

    name: str
    text: str


def read_text(path: Path, max_bytes: int = MEGABYTE) -> TextFile:
    """Reads `path`, through gzip if it is compressed. `max_bytes` limits the unpacked size."""
    return TextFile(legible(str(path)), "".join(text_pieces(path, max_bytes)))


def legible(name: str) -> str:
    """A name from the system as text that can be stored and shown, whatever its bytes were.

    Bytes that are not UTF-8 are read as Western (Latin-1) letters.
    """
    if name.isascii():
        return name
    return _SURROGATE.sub("\N{REPLACEMENT CHARACTER}", _STRAY_BYTE.sub(_as_letter, name))


def on_disk(path: Path) -> Path:
    """The file that a legible name stands for, which may be spelt with other bytes."""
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
    """The same text in pieces of whole lines, so that a large file needs little memory."""
    chunks, rest = _chunks(path, max_bytes, progress), ""
    first = next(chunks, b"")
    encoding = _wide_encoding(first)
    decode = codecs.getincrementaldecoder(encoding)("replace").decode if encoding else _decode
    chunk: bytes | None = first
    while chunk is not None:
        text, chunk = rest + decode(chunk), next(chunks, None)
        if "\0" in text:
            raise InputError("is not a text file. Save it as plain text.", Place(str(path)))
        end = len(text) if chunk is None else text.rfind("\n") + 1
        text, rest = text[:end], text[end:]
        if "\r" in text:
            text = text.replace("\r\n", "\n").replace("\r", "\n")
        if text:
            yield text.rstrip("\x1a")


def _chunks(path: Path, max_bytes: int, progress: Callable[[float], None]) -> Iterator[bytes]:
    place, limit = Place(str(path)), f"{max_bytes / MEGABYTE:g} MB"
    too_large = InputError(f"is larger than the limit of {limit}. Split it.", place)
    try:
        with path.open("rb") as file:
            size, compressed = path.stat().st_size, file.peek(2)[:2] == _GZIP_MAGIC
            if size > max_bytes:
                raise too_large
            stream, left = gzip.GzipFile(fileobj=file) if compressed else file, max_bytes
            while chunk := stream.read(min(PIECE_BYTES, left + 1)) + stream.readline(MEGABYTE):
                if (left := left - len(chunk)) < 0:
                    raise too_large
                progress(file.tell() / size if size else 0.0)
                yield chunk
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(f"the gzip data is damaged ({error}). Copy it again.", place) from None
    except OSError as error:
        raise InputError(f"cannot be read ({error.strerror}). Check the path.", place) from None


def _wide_encoding(data: bytes) -> str | None:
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
    """Digits and letters are the same in all of these. A degree sign narrows the guess."""
    sample = b"\n".join(_LINE_PAST_ASCII.findall(data[:100_000]))
    escaped = sample.decode("utf-8", errors="surrogateescape")
    strays = len(_STRAY_BYTE.findall(escaped))
    if sum(not character.isascii() for character in escaped) >= 2 * strays > 0:
        text = data.decode("utf-8", errors="surrogateescape").lstrip("\ufeff")
        return _STRAY_BYTE.sub(_as_western, text)
    pages = [page for page in _CODE_PAGES if "°C" in sample.decode(page, "replace")] or _CODE_PAGES
    if re.search(rb"[\x80-\xff]{3}", sample):  # which Western text all but never has
        from charset_normalizer import from_bytes

        if guess := from_bytes(sample, cp_isolation=pages).best():
            return data.decode(guess.encoding, errors="replace")
    return data.decode(pages[0], errors="replace")


def _as_western(stray: re.Match[str]) -> str:
    return stray[0].encode("utf-8", "surrogateescape").decode("cp1252", errors="replace")


def _as_letter(stray: re.Match[str]) -> str:
    """No two bytes give the same letter, so that two serials never become one."""
    byte = stray[0].encode("utf-8", "surrogateescape")
    return byte.decode("cp1252", errors="ignore") or byte.decode("latin-1")
