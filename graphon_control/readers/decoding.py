"""Turn text in any encoding, with any line ends, into UTF-8 with newlines."""

import re
from codecs import BOM_UTF8
from contextlib import suppress
from itertools import islice

import charset_normalizer

from .request import Request

# UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
BYTE_ORDER_MARKS = {
    "utf-32": (b"\xff\xfe\0\0", b"\0\0\xfe\xff"),
    "utf-16": (b"\xff\xfe", b"\xfe\xff"),
}
CODE_PAGES = [f"cp{page}" for page in (*range(1250, 1259), 874, 932, 936, 949, 950)]
XML_ENCODING = re.compile(rb"""\s*<\?xml[^>]*encoding\s*=\s*["'](?!utf|UTF)([\w.-]+)""")
CONTROL = re.compile(rb"[\x00-\x08\x0e-\x19\x1c-\x1f]")
# What text in another code page looks like when it is read as Western European (cp1252).
NOT_WESTERN = re.compile(r"[^\x00-\x7fÀ-ÿŠšŽžŒœ€‘’“”–—…°µ§©®«»·\xa0]|[À-ÿ]{3}|[×÷][À-ÿ]")
# Encodings and formats are recognised by so many of the first bytes.
SNIFFED_BYTES = 2**16


def as_utf8(data: bytes, request: Request) -> tuple[bytes, str | None]:
    """Return the clean text, and the code page if it had to be guessed."""
    known = request.encoding or _evident_encoding(data)
    encoding = known or _guess_code_page(data)
    try:
        text = data.removeprefix(BOM_UTF8)
        if not (encoding == "utf-8" and text.isascii()):
            # Joined files have byte-order marks in the middle.
            text = data.decode(encoding).encode().replace(BOM_UTF8, b"")
    except LookupError:
        raise request.error(f"encoding={encoding!r} is unknown. Pass one like 'cp1252'.") from None
    except UnicodeDecodeError as error:
        raise request.error(
            f"The file is not {encoding} text: it is truncated, binary or in another encoding. "
            "Get a whole copy, or pass the right encoding=.",
            data[: error.start].decode(encoding, "replace").count("\n") + 1,
        ) from None
    control = CONTROL.search(text, 0, SNIFFED_BYTES)
    at = control.start() if control else text.find(0)
    if at >= 0:
        cause = f"This is no binary format that is read, and no text has the byte {text[at]:#04x}"
        raise request.damaged(cause, line_at(text, at))
    if b"\r" in text:
        text = re.sub(rb"\r(?!\n)", b"\n", text).replace(b"\r", b"")
    text = text.removesuffix(b"\x1a")  # DOS ends a file with Ctrl-Z
    return text, None if known else encoding


def line_at(text: bytes, offset: int) -> int:
    """The number of the line that holds this byte."""
    return text.count(b"\n", 0, offset) + 1


def _evident_encoding(data: bytes) -> str | None:
    """The encoding that a byte-order mark, valid UTF-8 or an XML declaration shows, if any."""
    for encoding, marks in BYTE_ORDER_MARKS.items():
        if data.startswith(marks):
            return encoding
    # UTF-16 without a mark shows in the zero half of each digit and separator.
    even = data[:SNIFFED_BYTES:2].count(0)
    odd = data[1:SNIFFED_BYTES:2].count(0)
    if max(even, odd) > 4 * min(even, odd) + min(len(data), SNIFFED_BYTES) / 16:
        return "utf-16-be" if even > odd else "utf-16-le"
    if data.startswith(BOM_UTF8) or data.isascii() or _decodes(data, "utf-8"):
        return "utf-8"
    declared = XML_ENCODING.match(data)
    return declared[1].decode() if declared and _decodes(data, declared[1].decode()) else None


def _decodes(data: bytes, encoding: str) -> bool:
    with suppress(UnicodeError, LookupError):
        return bool(data.decode(encoding))
    return False


def _guess_code_page(data: bytes) -> str:
    """The likeliest code page. It is UTF-8 for damaged UTF-8, or if nothing fits.

    Decoding then fails, and its error shows the line.
    """
    lenient = data.decode(errors="replace")
    n_beyond_ascii = len(lenient) - len(lenient.encode("ascii", "ignore"))
    if n_beyond_ascii > 4 * lenient.count("\ufffd"):  # most of them are valid UTF-8
        return "utf-8"
    # Digits and separators would drown the few words that tell code pages apart.
    words = (word[0] for word in re.finditer(rb"[0-9A-z\x80-\xff]+", data))
    sample = b" ".join(islice((word for word in words if not word.isascii()), 2000))
    if _decodes(data, "cp1252") and not NOT_WESTERN.search(sample.decode("cp1252")):
        return "cp1252"
    likely = [m.encoding for m in charset_normalizer.from_bytes(sample, cp_isolation=CODE_PAGES)]
    return next((page for page in likely + CODE_PAGES if _decodes(data, page)), "utf-8")
