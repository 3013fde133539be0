"""MATPOWER cases, parsed as data and never run.

A branch in service weighs its susceptance 1 / (x tap), so that the Laplacian is the matrix B of
the DC power flow P = B angles. The columns are those of MATPOWER's `caseformat`, versions 1 and 2.
"""

import re
from collections.abc import Iterator, Sequence

import numpy as np
from scipy import sparse

from ...support.checks import Array
from ..network import Network
from ..numerals import NUMBER
from ..request import FRESH_COPY, Request

# Counted from 0. A bus: number and type. A branch: from, to, reactance, tap ratio and status.
COLUMNS = {"bus": [0, 1], "branch": [0, 1, 3, 8, 10]}
ISOLATED = 4  # the type of a bus that MATPOWER takes out of service, with its branches
# A table that is written out, and the start of any formula that goes on after it.
TABLE = re.compile(
    r"\b(?P<name>bus|branch)[ \t]*(?P<sign>=)\s*\[(?P<rows>[^\]]*)(?P<end>\])?"
    r"[ \t]*(?P<formula>[^;,\s])?"
)
# A quote after a value transposes it, and one in a comment starts nothing.
COMMENT_OR_STRING = re.compile(
    r"""((?:[%#]|\.\.\.).*)|(?<![\w)\]}.'])'(?:[^'\n]|'')*'|"[^"\n]*["]"""
)
# What decides whether a statement assigns to a table. A computed field, as in s.(name), may be one.
TOKEN = re.compile(
    r"\bfunction\b[^=\n]*=?|\b(bus|branch) *= *\1;|[=<>~!]=|\+\+|--|[][(){};,\n=]|\.(?=\()"
    r"|\b[A-Za-z]\w*( *\.(?= *\w))?"
)
RUNS_CODE = {"eval", "evalc", "evalin", "assignin", "load", "run"}
OCTAVE_TABLE = re.compile(r"^# name: (bus|branch)\n# type: matrix\n.*\n.*\n([^#]*)", re.MULTILINE)
# What would shift the columns: arithmetic with spaces, and decimal commas between blanks.
SPLIT_CELL = re.compile(r"[-+*/^]\s|\s[*/^]|\d\s+\d+,\d")
PLAIN_NUMBER = re.compile(NUMBER)


def read_matpower(text: bytes, request: Request) -> Network:
    code = "\n".join(_statements(OCTAVE_TABLE.sub(r"\1 = [\n\n\n\n\2];", text.decode())))
    tables: dict[str, tuple[Array, list[int]]] = {}
    signs, changes = [], []
    for found in TABLE.finditer(code):
        if found["name"] not in tables:
            tables[found["name"]] = _table(found, request)
            signs.append(found.start("sign"))
            changes += [found.end()] if found["formula"] else []
    if len(tables) < len(COLUMNS):
        raise request.error(
            "The case does not write out its bus and branch tables: it is truncated, or builds "
            "them by code, which is never run. Save it with MATPOWER's savecase."
        )
    if changes := changes + [at for at in _changes(code, signs[0]) if at not in signs]:
        request.warn(
            "The file changes its tables by code, which is never run, so they are read as first "
            "written. If it converts ohms, the weights are in siemens and not per unit. To apply "
            "the code, load the case in MATPOWER and save it with savecase.",
            code.count("\n", 0, min(changes)) + 1,
        )
    return _network(tables["bus"][0], tables["branch"][0], request, tables["branch"][1])


def from_case(bus: Array, branch: Array, request: Request) -> Network:
    """The network of a case's two whole tables. pandapower stores them as complex numbers."""
    buses, branches = (
        np.real(table[:, columns]).astype(float)
        for table, columns in zip((bus, branch), COLUMNS.values())
    )
    return _network(buses, branches, request)


def _statements(code: str) -> Iterator[str]:
    """Each line without its comment and with empty strings. A continued line joins the next."""
    code = COMMENT_OR_STRING.sub(lambda found: found[1] or "''", code)
    depth, pending = 0, []
    for line in [*code.split("\n"), ""]:
        depth += line.strip() == "%{"
        kept, continued, _ = line.partition("%")[0].partition("#")[0].partition("...")
        pending.append("" if depth else kept)
        yield "" if continued else " ".join(pending)
        pending = pending if continued else []
        depth -= depth > 0 and line.strip() == "%}"


def _changes(code: str, first_table: int) -> Iterator[int]:
    """Where a table is assigned to, or from the first table on, the struct that holds it."""
    structs = {"mpc", *re.findall(r"\b(\w+)\.branch\b", code)}
    # For each open bracket, its sign and whether a table was named before it.
    brackets: list[tuple[str, bool]] = []
    named = False
    for found in TOKEN.finditer(code):
        token, is_late = found[0], found.start() > first_table
        if token in ("(", "[", "{"):
            brackets.append((token, named))
            named = False
        elif token in (")", "]", "}") and brackets:
            named = brackets.pop()[1] or (named and token == "]")  # an index is only read
        elif token in ("=", "++", "--"):
            if named:
                yield found.start()
            named = False
        elif token in (";", ",", "\n"):
            named = named and bool(brackets) and brackets[-1][0] == "["  # [a, b] = has two targets
        elif token in RUNS_CODE and is_late and code[found.start() - 1] != ".":
            yield found.start()
        elif token in COLUMNS or (is_late and (token == "." or token in structs)):
            named = True


def _table(assignment: re.Match[str], request: Request) -> tuple[Array, list[int]]:
    """Return the columns that are used, and each row's line. Other columns may hold formulas."""
    first_line = assignment.string.count("\n", 0, assignment.start("rows")) + 1
    if not assignment["end"]:
        raise request.error(f"This table is truncated. {FRESH_COPY}", first_line)
    columns, cells, lines, width = COLUMNS[assignment["name"]], [], [], 0
    for line, content in enumerate(assignment["rows"].split("\n"), start=first_line):
        if SPLIT_CELL.search(content):
            raise request.error("A formula or a decimal comma splits a cell. Write a number.", line)
        for row in filter(None, map(str.split, content.replace(",", " ").split(";"))):
            width = width or max(len(row), columns[-1] + 1)
            if len(row) != width:
                raise request.error(f"A row has {len(row)} columns, not {width}. Correct it.", line)
            for cell in (row[column] for column in columns):
                if not PLAIN_NUMBER.fullmatch(cell):
                    raise request.error(f"{cell[:40]!r} is not a plain number. Write one.", line)
                cells.append(float(cell))
            lines.append(line)
    return np.reshape(cells, (-1, len(columns))), lines


def _network(bus: Array, branch: Array, request: Request, lines: Sequence[int] = ()) -> Network:
    if request.weight not in ("weight", None):
        raise request.error(
            "A branch weighs its susceptance. Leave out weight=, or pass None for 0/1 entries."
        )
    if not len(bus):
        raise request.error("The bus table is empty. Three-phase tables (bus3p) are not read.")
    request.limit_nodes(len(bus))
    numbers, types = bus[np.argsort(bus[:, 0])].T
    is_whole = np.isfinite(numbers).all() and (numbers % 1 == 0).all()
    if not (is_whole and np.diff(numbers).all()):
        raise request.error("The buses need distinct whole numbers. Correct the bus table.")

    def refuse(is_faulty: Array, fault: str) -> None:
        for row in np.flatnonzero(is_faulty)[:1]:
            raise request.error(
                f"Branch {row + 1}, from bus {branch[row, 0]:.15g} to bus {branch[row, 1]:.15g}, "
                f"{fault}",
                lines[row] if lines else None,
            )

    ends = np.searchsorted(numbers, branch[:, :2]).clip(max=len(bus) - 1)
    refuse((numbers[ends] != branch[:, :2]).any(axis=1), "ends at no listed bus. Add the bus.")
    reactance, tap, status = branch[:, 2:].T
    refuse(np.isnan(status), "has no status. Set it to 0 or 1.")
    in_service = (status != 0) & (types[ends] != ISOLATED).all(axis=1)
    weights = np.ones(len(branch))
    if request.weight is not None:
        with np.errstate(all="ignore"):
            weights = 1 / (reactance * np.where(tap == 0, 1, tap))
        refuse(
            in_service & ~np.isfinite(weights),
            "has a reactance that is 0 or not a number, so its susceptance is not finite. Give "
            "it a small reactance, merge its buses, or pass weight=None for 0/1 entries.",
        )
    ends = np.sort(ends[in_service], axis=1)
    upper = sparse.csr_array((weights[in_service], tuple(ends.T)), shape=(len(bus),) * 2)
    return Network(upper + sparse.triu(upper, 1).T, [int(number) for number in numbers])
