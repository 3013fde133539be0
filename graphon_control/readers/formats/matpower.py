"""MATPOWER cases, parsed as data and never run.

A branch in service weighs its susceptance 1 / (x tap), so that the Laplacian is the matrix B of
the DC power flow P = B angles. The columns are those of MATPOWER's `caseformat`, versions 1 and 2.
"""

import re
from collections.abc import Iterator, Sequence

import numpy as np
from scipy import sparse

from ...support.checks import Array
from ..numerals import NUMBER
from ..request import Network, Request

# Counted from 0. A bus: number and type. A branch: from, to, reactance, tap ratio and status.
COLUMNS = {"bus": [0, 1], "branch": [0, 1, 3, 8, 10]}
ISOLATED = 4  # the type of a bus that MATPOWER takes out of service, with its branches
# A table that is written out, and the start of any formula that goes on after it.
TABLE_ASSIGNMENT = re.compile(
    r"\b(?P<name>bus|branch)[ \t]*=\s*\[(?P<rows>[^\]]*)(?P<end>\])?"
    r"[ \t]*(?P<formula>[^;,\s])?"
)
# A quote after a value transposes it, and one in a comment starts nothing.
COMMENT_OR_STRING = re.compile(
    r"""((?:[%#]|\.\.\.).*)|(?<![\w)\]}.'])'(?:[^'\n]|'')*'|"[^"\n]*["]"""
)
# What is assigned to, once indices are blanked out: a name or a list of them.
ASSIGNMENT_TARGET = re.compile(
    r"(\[[^][=]*\]|(?<![\w.])[\w.]+)[ \t]*(?:[-+*/^]?=(?!=)|\.[*/^]=|\+\+|--)"
)
RUNS_CODE = re.compile(r"(?<![\w.])(eval|evalc|evalin|assignin|load|run)\b")
OCTAVE_TABLE = re.compile(
    r"^# name: (bus|branch|bus3p)\n# type: matrix\n.*\n.*\n([^#]*)", re.MULTILINE
)
# What would shift the columns: arithmetic with spaces, and decimal commas between blanks.
SPLIT_CELL = re.compile(r"[-+*/^]\s|\s[*/^]|\d\s+\d+,\d")
PLAIN_NUMBER = re.compile(NUMBER)
THREE_PHASE_TABLE = re.compile(r"\bbus3p[ \t]*=(?!\s*\[\s*\])")
THREE_PHASE_WARNING = (
    "The case has a three-phase part (bus3p), which was left out with its links. "
    "If you need it, write all the branches as a list of edges."
)


def read_matpower(text: bytes, request: Request) -> Network:
    # Octave's text format becomes assignments, with every row on the line where it was.
    code = OCTAVE_TABLE.sub(r"\1 = [\n\n\n\n\2];", text.decode())
    code = "\n".join(_statements(code))
    if "mpc.branch" in code:  # then the tables of other structs are not the case's
        code = re.sub(r"\b(?!mpc\.)\w+\.(bus|branch)(?= *= *\[)", "other", code)
    tables: dict[str, tuple[Array, list[int]]] = {}
    starts = []  # where in the code each table is first assigned
    changes = []  # where the code may alter one
    for found in TABLE_ASSIGNMENT.finditer(code):
        if found["name"] not in tables:
            tables[found["name"]] = _table(found, request)
            starts.append(found.end("name"))
            if found["formula"]:
                changes.append(found.end())
    if len(tables) < len(COLUMNS):
        raise request.error(
            "The case does not write out its bus and branch tables: it is truncated, or builds "
            "them by code, which is never run. Save it with MATPOWER's savecase."
        )
    changes += [at for at in _changes(code) if at > starts[0] and at not in starts]
    if changes:
        request.warn(
            "The file seems to change its tables by code, which is never run. They are read as "
            "first written, so if the code converts ohms, the weights are in siemens and not per "
            "unit. To apply it, load the case in MATPOWER and save it with savecase.",
            code.count("\n", 0, min(changes)) + 1,
        )
    bus, _ = tables["bus"]
    branch, lines = tables["branch"]
    network = _network(bus, branch, request, lines)
    if three_phase := THREE_PHASE_TABLE.search(code):
        request.warn(THREE_PHASE_WARNING, code.count("\n", 0, three_phase.start()) + 1)
    return network


def from_case(bus: Array, branch: Array, request: Request) -> Network:
    """The network of a case's two whole tables. pandapower stores them as complex numbers."""
    bus = np.real(bus[:, COLUMNS["bus"]])
    branch = np.real(branch[:, COLUMNS["branch"]])
    return _network(bus.astype(float), branch.astype(float), request)


def _statements(code: str) -> Iterator[str]:
    """Each line without its comment and with empty strings. A continued line joins the next."""
    code = COMMENT_OR_STRING.sub(lambda found: found[1] or "''", code)
    depth = 0  # of block comments
    pending = []
    for line in [*code.split("\n"), ""]:
        if line.strip() in ("%{", "#{"):
            depth += 1
        uncommented = line.partition("%")[0].partition("#")[0]
        kept, continued, _ = uncommented.partition("...")
        pending.append("" if depth else kept)
        if continued:
            yield ""
        else:
            yield " ".join(pending)
            pending = []
        if depth and line.strip() in ("%}", "#}"):
            depth -= 1


def _changes(code: str) -> Iterator[int]:
    """Where a table or the struct that holds it is assigned to, or may be."""
    names = {"mpc", *COLUMNS, *re.findall(r"\b(\w+)\.branch\b", code)}
    for target in ASSIGNMENT_TARGET.finditer(_without_indices(code)):
        if names.intersection(re.findall(r"\b(\w+)\.?(?![\w.])", target[1])):
            yield target.end(1)
    yield from (call.start() for call in RUNS_CODE.finditer(code))


def _without_indices(code: str) -> str:
    """With blanks in place of parentheses and all that they hold, so that offsets stay."""
    parts = []
    depth = 0
    for part in re.split(r"([()])", code):
        if part == "(":
            depth += 1
        parts.append(" " * len(part) if depth else part)
        if depth and part == ")":
            depth -= 1
    return "".join(parts)


def _table(assignment: re.Match[str], request: Request) -> tuple[Array, list[int]]:
    """Return the columns that are used, and each row's line. Other columns may hold formulas."""
    first_line = assignment.string.count("\n", 0, assignment.start("rows")) + 1
    if not assignment["end"]:
        raise request.damaged("This table never ends", first_line)
    columns = COLUMNS[assignment["name"]]
    cells = []
    lines = []
    width = 0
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
    """From the `COLUMNS` of the two tables. `lines` has the line of each branch, if known."""
    if request.weight not in ("weight", None):
        raise request.error("A branch weighs its susceptance. Leave out weight=, or pass None.")
    if not len(bus):
        raise request.error("The bus table is empty. Three-phase tables (bus3p) are not read.")
    request.limit("nodes", len(bus))
    numbers, types = bus[np.argsort(bus[:, 0])].T
    is_whole = np.isfinite(numbers).all() and (numbers % 1 == 0).all()
    if not (is_whole and np.diff(numbers).all()):
        raise request.error("The buses need distinct whole numbers. Correct the bus table.")

    def refuse(is_faulty: Array, fault: str) -> None:
        if is_faulty.any():
            row = int(is_faulty.argmax())
            which = "Branch {}, from bus {:.15g} to bus {:.15g}".format(row + 1, *branch[row, :2])
            raise request.error(f"{which}, {fault}", lines[row] if lines else None)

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
