"""Single quotes around cells, as GridKit and PyPSA-Eur write them."""

import re
from itertools import dropwhile

from .table import SPACES, split


def has_single_quotes(head: list[str], delimiter: str) -> bool:
    """Whether single quotes protect a separator in these lines.

    An apostrophe may also start or end a name, so the quotes must give the rows one length.
    """
    if not any("'" in line for line in head):
        return False
    changed = [with_double_quotes(line.encode(), delimiter).decode() for line in head]
    before, after = ([len(split(line, delimiter)) for line in lines] for lines in (head, changed))
    below_titles = dropwhile(lambda length: length == 1, after)
    return before != after and len(set(below_titles)) == 1


def with_double_quotes(text: bytes, delimiter: str) -> bytes:
    """The text with double quotes in place of the single ones around its cells."""
    mark = rb" \t" if delimiter == SPACES else re.escape(delimiter.encode())
    in_double = rb'(?:"[^"]*")+'
    in_single = rb"((?:'[^'\n]*')+) *?(?![^\n%b])" % mark
    return re.sub(rb"(?<![^\n%b]) ?(?:%b|%b)" % (mark, in_double, in_single), _requoted, text)


def _requoted(cell: re.Match[bytes]) -> bytes:
    if cell[1] is None:  # it has double quotes already
        return cell[0]
    return b'"%b"' % cell[1][1:-1].replace(b"''", b"'").replace(b'"', b'""')
