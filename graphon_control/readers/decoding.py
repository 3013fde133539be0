"""Turn text in any encoding, with any line ends, into UTF-8 with newlines."""

import codecs
import re
from contextlib import suppress
from itertools import islice

import charset_normalizer

from .request import FRESH_COPY, Request

# UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
CODE_PAGES = [f"cp{page}" for page in (*range(1250, 1259), 874, 932, 936, 949, 950)]
XML_ENCODING = re.compile(rb"""\s*<\?xml[^>]*encoding\s*=\s*["']([\w.-]+)""")
CONTROL = re.compile(rb"[\x00-\x08\x0e-\x19\x1c-\x1f]")
NOT_WESTERN = re.compile(r"[^\x00-\x7fÀ-ÿŠšŽžŒœ€‘’“”–—…°µ§©®«»·\xa0]|[À-ÿ]{3}|[×÷][À-ÿ]")
SNIFF = 2**16


def as_utf8(data: bytes, request: Request) -> tuple[bytes, str | None]:
    """Return the clean text, and the code page if it had to be guessed."""
    encoding = request.encoding or _marked_encoding(data)
    if encoding == "utf-8" and (unmarked := data.removeprefix(codecs.BOM_UTF8)).isascii():
        data, encoding = unmarked, None
    guess = None
    if encoding is None:
        _refuse_binary(data, request)
        if not data.isascii() and not _decodes(data, "utf-8"):
            encoding = _declared_encoding(data)
            if encoding is None:
                encoding = guess = _guess_code_page(data, request)
    if encoding is not None:
        data = _transcode(data, encoding, request)
        _refuse_binary(data, request)
    if not data.isascii():
        data = data.replace(codecs.BOM_UTF8, b"")  # joined files have marks in the middle
    if b"\r" in data:
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return data.removesuffix(b"\x1a"), guess  # DOS ends a file with Ctrl-Z


def line_at(text: bytes, offset: int) -> int:
    """The number of the line that holds this byte."""
    return text.count(b"\n", 0, offset) + 1


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in MARKS.items():
        if data.startswith(mark):
            return encoding
    # UTF-16 without a mark shows in the zero half of each digit and separator.
    even, odd = data[:SNIFF:2].count(0), data[1:SNIFF:2].count(0)
    if max(even, odd) > 4 * min(even, odd) + min(len(data), SNIFF) / 16:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _declared_encoding(data: bytes) -> str | None:
    """The encoding in an XML declaration, unless an editor has since saved it in another."""
    match = XML_ENCODING.match(data)
    name = match[1].decode() if match else "utf"
    return name if not name.lower().startswith("utf") and _decodes(data, name) else None


def _decodes(data: bytes, encoding: str) -> bool:
    with suppress(UnicodeError, LookupError):
        data.decode(encoding)
        return True
    return False


def _guess_code_page(data: bytes, request: Request) -> str:
    lenient = data.decode(errors="replace")
    n_invalid = lenient.count("\ufffd")
    if len(lenient) - len(lenient.encode("ascii", "ignore")) > 4 * n_invalid:
        return "utf-8"  # with some damage, which decoding will point out
    # Digits and separators would drown the few words that tell code pages apart.
    words = (word[0] for word in re.finditer(rb"[0-9A-z\x80-\xff]+", data))
    sample = b" ".join(islice((word for word in words if not word.isascii()), 2000))
    if _decodes(data, "cp1252") and not NOT_WESTERN.search(sample.decode("cp1252")):
        return "cp1252"
    matches = charset_normalizer.from_bytes(sample, cp_isolation=CODE_PAGES)
    for encoding in [match.encoding for match in matches] + CODE_PAGES:
        if _decodes(data, encoding):
            return encoding
    raise request.error("The text is in no encoding that can be detected. Pass encoding=.")


def _transcode(data: bytes, encoding: str, request: Request) -> bytes:
    try:
        return data.decode(encoding).encode()
    except LookupError:
        raise request.error(
            f"encoding={encoding!r} is not a text encoding. Pass a name such as 'cp1252'."
        ) from None
    except UnicodeDecodeError as error:
        raise request.error(
            f"The file is not {encoding} text ({error.reason}): it is truncated, binary or in "
            "another encoding. Get a whole copy, or pass the right encoding=.",
            data[: error.start].decode(encoding, "replace").count("\n") + 1,
        ) from None


def _refuse_binary(data: bytes, request: Request) -> None:
    control = CONTROL.search(data, 0, SNIFF)
    offset = control.start() if control else data.find(0)
    if offset >= 0:
        raise request.error(
            f"The file is binary or damaged: it has the byte {data[offset]:#04x}, which text "
            f"does not, and it is in none of the binary formats read. {FRESH_COPY}",
            line_at(data, offset),
        )
