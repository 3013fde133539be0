"""Make a table of a text: find its separator, and set aside its comments and decoration."""

import io
import re
from collections.abc import Iterator
from itertools import dropwhile, islice
from statistics import mode

from ..decoding import line_at
from ..numerals import is_number
from ..request import Network, Request
from .headers import known_ends
from .layout import read_table
from .table import SAMPLE_ROWS, SPACES, Table, split, write_table

# In the order of trial: a cell is more likely to contain the later ones.
DELIMITERS = "\t;,|"
# Single quotes count only after a separator, so that two apostrophes never hide a line's only one.
QUOTED = re.compile(r"""(?<![^\s,;|"])"[^"]*"|(?<=[ \t,;|])'[^'\n]*'(?![^\s,;|])""")
# A first line such as sep=; by which Excel is told the separator.
EXCEL_HINT = re.compile(rb'"?sep=(.)"?[ \t]*(?=\n)', re.IGNORECASE)
PREAMBLE = re.compile(rb"(?:[ \t]*(?:[#%].*)?\n)*")
# A line drawn under a header, which is sought in the first bytes only.
RULE = re.compile(rb"^[ \t|+:]*[-=]{3}[-=+:|,; \t]*\n", re.MULTILINE)
HEAD_BYTES = 2**12
# A semicolon that ends a row of numbers, and separates nothing.
MATLAB_ROW = re.compile(r"\s*[-+.\deE]+([ \t]+[-+.\deE]+)+\s*;\s*")
# What follows the brace in networkx's 0 1 {'weight': 2.5}, and one key with its value.
DICTIONARY = re.compile(r"""\s*((?:'[^']*'|"[^"]*")\s*:.*)?\}\s*""")
ITEM = re.compile(
    r"""['"]([^'"]*)['"]\s*:\s*(?:np\.\w+\()?('[^']*'|"[^"]*"|\{[^}]*\}?|\[[^]]*\]?|[^,)]*)"""
)
# Each key of the dictionaries becomes a column. Past this many, only the weight's does.
MOST_KEYS = 100


def read_delimited(text: bytes, request: Request) -> Network:
    """Read UTF-8 text that holds an edge list or a matrix."""
    first = next(_data_lines(text), "").rstrip()
    has_dictionary = first.endswith("}") and ("{" not in first or _edge_and_items(first))
    if has_dictionary and request.format != "matrix":
        return read_table(_parse_dictionaries(text, request))
    return read_table(_parse_table(text, request))


def _data_lines(text: bytes) -> Iterator[str]:
    """The lines that are neither blank nor comments."""
    return (line.decode() for line in io.BytesIO(text) if line.strip()[:1] not in b"#%")


def _parse_table(text: bytes, request: Request) -> Table:
    """The text as a table, without rules, comments and MATLAB's closing semicolons."""
    delimiter = request.delimiter
    if hint := EXCEL_HINT.match(text):
        text = text[hint.end() :]
        delimiter = delimiter or hint[1].decode()
    if RULE.search(text, 0, HEAD_BYTES):
        text = RULE.sub(b"\n", text)
    preamble = PREAMBLE.match(text)
    start = preamble.end() if preamble else 0
    head = list(islice(_data_lines(text), SAMPLE_ROWS))
    if head and delimiter != ";" and all(map(MATLAB_ROW.fullmatch, head[len(head) // 3 :])):
        text = text[:start] + re.sub(rb"(?m);[ \t]*$", b"", text[start:])
        head = [line.replace(";", "") for line in head]
    delimiter = delimiter or _delimiter(head, request)
    if _has_single_quotes(head, delimiter):
        text = text[:start] + _with_double_quotes(text[start:], delimiter)
    return _without_comments(Table(text, delimiter, request, start))


def _delimiter(head: list[str], request: Request) -> str:
    """The first delimiter that splits most lines outside quotes, unless a header shows another."""
    masked = QUOTED.sub(lambda cell: re.sub(r"[\t;,|\n]", "_", cell[0]), "".join(head))
    lines = [line for line in masked.split("\n") if re.search(r"[ \t;,|]", line)]
    body = lines[len(lines) // 3 :]  # away from any title
    common = [mark for mark in DELIMITERS if 2 * sum(mark in line for line in body) > len(body)]
    if not common or _spaces_separate(body, common[0]):
        return SPACES
    first, *rivals = common
    cells = [cell for line in body for cell in line.split(first)]
    for rival in [*rivals, SPACES]:
        width = mode(len(split(line, rival)) for line in body)
        # Prose has a space after its commas, and a number may have a decimal comma.
        is_tight = any(rival in c and rival + " " not in c and not is_number(c) for c in cells)
        is_on_every_line = all(rival in line for line in lines if first in line)
        may_separate = rival != SPACES and is_tight and is_on_every_line
        # A line that only the rival splits, into as many cells as the others, is a header.
        for row in (split(line, rival) for line in lines if first not in line):
            if len(row) == width > 1 and (may_separate or known_ends(row)):
                return rival
        if may_separate and width > max(line.count(first) for line in body) + 1:
            request.warn(
                f"The rows were split at {first!r}, but {rival!r} could separate their cells too. "
                f"Pass delimiter={first!r} to confirm that, or delimiter={rival!r}."
            )
    return first


def _spaces_separate(lines: list[str], delimiter: str) -> bool:
    """Whether spaces divide the columns, although the lines have tabs or commas too."""
    if delimiter == ",":  # decimal commas, as in "a b 0,5"
        return all(_has_only_decimal_commas(line.split()) for line in lines)
    if delimiter != "\t":
        return False
    cells = [cell for line in lines if "\t" in line for cell in split(line, "\t")]
    spaced = [word for cell in cells if " " in cell.strip() for word in cell.split(" ") if word]
    if spaced:
        return all(map(is_number, spaced))
    return any("\t" not in line and " " in line.strip() for line in lines)


def _has_only_decimal_commas(words: list[str]) -> bool:
    """Whether these words make a row by themselves, with every comma inside a number."""
    fewest = 2 if all(map(is_number, words)) else 3
    with_comma = [word for word in words if "," in word]
    return len(words) >= fewest and all(is_number(w) and w == w.strip(",") for w in with_comma)


def _without_comments(table: Table) -> Table:
    """Blank out the comments among the rows. The lines keep their numbers."""
    text = table.text
    start = table.start
    mark = re.escape(table.delimiter.encode())
    if table.delimiter == SPACES:
        quoted = rb'(?<![^\s"])"[^"]*"'
        trailing = rb"()[ \t][#%][ \t].*"
    else:  # names may contain spaces, so only a comment after a number is surely one
        quoted = rb'(?<![^\n"%b]) *"[^"]*"' % mark
        trailing = rb"(%b *[-+.\d][-+.,\deE]{0,40})[ \t]+# .*" % mark
    # Group 1 is a quoted cell, 2 a whole line of comment, and 3 the cell before a trailing one.
    pattern = re.compile(rb"(%b)|^[ \t]*([#%%].*)|%b" % (quoted, trailing), re.MULTILINE)
    if text.find(b"#", start) >= 0 or text.find(b"%", start) >= 0:
        clean = text[:start] + pattern.sub(rb"\1\3", text[start:])
        table = Table(clean, table.delimiter, table.request, start)
    is_unchanged = len(table.text) == len(text)  # then all comments stand above the rows
    matches = pattern.finditer(text, 0, start if is_unchanged else len(text))
    _warn_of_skipped_names((match for match in matches if match[2]), table)
    return table


def _warn_of_skipped_names(comments: Iterator[re.Match[bytes]], table: Table) -> None:
    """A row that starts with a name such as "#python" looks just like a comment."""
    width = len(table.sample[-1].cells) if table.sample else 0
    for comment in comments:
        content = comment[2].decode()
        cells = split(content, table.delimiter)
        is_name = content[1:2].isalpha() if table.delimiter == SPACES else content[1:2].isalnum()
        is_row = is_name and len(cells) == width > 1
        if is_row and (comment.start() >= table.start or cells[1].startswith(content[0])):
            table.request.warn(
                f"Lines that start with {content[0]!r} were skipped as comments. If "
                f"{cells[0]!r} is a node, put its name in double quotes.",
                line_at(comment.string, comment.start()),
            )
            return


def _edge_and_items(line: str) -> tuple[list[str], dict[str, str]] | None:
    """Split a line such as 0 1 {'weight': 2.5}. Its values are matched, and never evaluated."""
    before, _, after = line.partition("{")
    ends = before.rstrip()
    mark = before[len(ends) :]  # what stands before the brace also separates the two ends
    if ends.endswith((",", ";")):
        mark = ends[-1]
        ends = ends[:-1]
    dictionary = DICTIONARY.fullmatch(after) if ends and mark else None
    if not dictionary:
        return None
    items = ITEM.findall(dictionary[1] or "")
    return split(ends, mark[0]), {key: value.strip("'\"") for key, value in items}


def _parse_dictionaries(text: bytes, request: Request) -> Table:
    """Read a list as networkx writes it, and give each key of its dictionaries a column."""
    rows = []
    for line, content in enumerate(text.decode().split("\n"), start=1):
        is_blank = content.strip()[:1] in "#%"
        rows.append(_edge_and_items("" if is_blank else content) or ([], {}))
        if len(rows[-1][0]) != 2 and not is_blank:
            raise request.error(
                "Expected two nodes and then a dictionary. If the line is cut, complete it. If "
                "names contain the separator, put quotes around them, or save as GraphML.",
                line,
            )
    keys = list(dict.fromkeys(key for _, items in rows for key in items))
    weight = (request.weight or "").casefold()
    keys[MOST_KEYS:] = [key for key in keys[MOST_KEYS:] if key.casefold() == weight][:2]
    # An edge whose dictionary has no weight weighs 1.
    defaults = {key: "1" if key.casefold() == weight else "" for key in keys}
    cells = (ends and [*ends, *map(items.get, keys, defaults.values())] for ends, items in rows)
    return write_table(cells, request, names=["source", "target", *keys])


def _has_single_quotes(head: list[str], delimiter: str) -> bool:
    """Whether single quotes protect a separator in these lines, as GridKit and PyPSA-Eur write.

    An apostrophe may also start or end a name, so the quotes must give the rows one length.
    """
    if not any("'" in line for line in head):
        return False
    changed = [_with_double_quotes(line.encode(), delimiter).decode() for line in head]
    before, after = ([len(split(line, delimiter)) for line in lines] for lines in (head, changed))
    below_titles = dropwhile(lambda length: length == 1, after)
    return before != after and len(set(below_titles)) == 1


def _with_double_quotes(text: bytes, delimiter: str) -> bytes:
    """The text with double quotes in place of the single ones around its cells."""
    mark = rb" \t" if delimiter == SPACES else re.escape(delimiter.encode())
    in_double = rb'(?:"[^"]*")+'
    in_single = rb"((?:'[^'\n]*')+) *?(?![^\n%b])" % mark
    return re.sub(rb"(?<![^\n%b]) ?(?:%b|%b)" % (mark, in_double, in_single), _requoted, text)


def _requoted(cell: re.Match[bytes]) -> bytes:
    if cell[1] is None:  # it has double quotes already
        return cell[0]
    return b'"%b"' % cell[1][1:-1].replace(b"''", b"'").replace(b'"', b'""')
