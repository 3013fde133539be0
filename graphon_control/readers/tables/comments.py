"""Blank out the comments among the rows of a table. The lines keep their numbers."""

import re
from collections.abc import Iterator
from functools import partial

COMMENT = re.compile(rb"^[ \t]*([#%].*)", re.MULTILINE)
TRAILING_COMMENT = re.compile(rb'[ \t][#%][ \t][^"\n]*$', re.MULTILINE)
NUMBER_AND_COMMENT = rb' *[-+.\d][-+.,\deE]*)[ \t]+# [^"\n]*$'
# Patterns are slow, so they see only the pieces of about this size that have a mark.
PIECE_BYTES = 2**14


def comment_lines(text: bytes) -> Iterator[re.Match[bytes]]:
    for piece in _marked_pieces(text, 0):
        yield from COMMENT.finditer(text, piece.start, piece.stop)


def without_comments(text: bytes, start: int, delimiter: str | None) -> bytes:
    """Remove the comments from `start` on. With no delimiter, spaces separate the cells."""
    trailing, kept = TRAILING_COMMENT, b""
    if delimiter:  # names may contain spaces, so only a comment after a number is surely one
        pattern = b"(" + re.escape(delimiter.encode()) + NUMBER_AND_COMMENT
        trailing, kept = re.compile(pattern, re.MULTILINE), rb"\1"
    parts: list[bytes | memoryview] = []
    end = 0
    in_cells = _lines_that_close_a_quote(text)

    def blank(offset: int, line: re.Match[bytes]) -> bytes:
        return line[0] if offset + line.start() in in_cells else b""

    for piece in _marked_pieces(text, start):
        clean = trailing.sub(kept, COMMENT.sub(partial(blank, piece.start), text[piece]))
        parts += [memoryview(text)[end : piece.start], clean]
        end = piece.stop
    return b"".join([*parts, memoryview(text)[end:]]) if parts else text


def _lines_that_close_a_quote(text: bytes) -> set[int]:
    """Where the last line of a quoted cell looks like a comment."""
    starts, n_quotes, counted = set(), 0, 0
    for line in comment_lines(text) if b'"' in text else ():
        if b'"' in line[0]:
            n_quotes += text.count(b'"', counted, line.start())
            if n_quotes % 2:
                starts.add(line.start())
            counted = line.start() if n_quotes % 2 else line.end()
    return starts


def _marked_pieces(text: bytes, start: int) -> Iterator[slice]:
    while start < len(text):
        stop = text.find(b"\n", start + PIECE_BYTES) + 1 or len(text)
        if text.find(b"#", start, stop) >= 0 or text.find(b"%", start, stop) >= 0:
            yield slice(start, stop)
        start = stop
