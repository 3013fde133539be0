"""MATPOWER cases, parsed as data and never run.

A branch in service weighs its susceptance 1 / (x tap), so that the Laplacian is the matrix B of
the DC power flow P = B angles. The columns are those of MATPOWER's `caseformat`, versions 1 and 2.
"""

import re
from collections.abc import Iterator, Sequence

import numpy as np
from scipy import sparse

from ...graphons.node_data import NodeRows
from ...support.checks import Array
from ..numerals import NUMBER
from ..request import Network, Request

# Counted from 0. A bus: number and type. A branch: from, to, reactance, tap ratio and status.
COLUMNS = {"bus": [0, 1], "branch": [0, 1, 3, 8, 10]}
LOAD = 2  # a bus's Pd
GENERATOR = [0, 7, 8]  # its bus, status and Pmax
ISOLATED = 4  # the type of a bus that MATPOWER takes out of service, with its branches
# A table that is written out, and the start of any formula that goes on after it.
WRITTEN_OUT = r"[ \t]*=\s*\[(?P<rows>[^\]]*)(?P<end>\])?[ \t]*(?P<formula>[^;,\s])?"
TABLE_ASSIGNMENT = re.compile(rf"\b(?P<name>bus|branch){WRITTEN_OUT}")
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
    r"^# name: (bus|branch|gen|bus3p)\n# type: matrix\n.*\n.*\n([^#]*)", re.MULTILINE
)
# What would shift the columns: arithmetic with spaces, and decimal commas between blanks.
SPLIT_CELL = re.compile(r"[-+*/^]\s|\s[*/^]|\d\s+\d+,\d")
PLAIN_NUMBER = re.compile(NUMBER)
ANY_NUMBER = re.compile(rf"{NUMBER}|[+-]?(?:[Ii]nf|NaN|nan)")
# A formula of these signs fills one column. A name, a call or a range may fill several.
ARITHMETIC = re.compile(r"[-+.\d(][-+*/^.\deE()]*")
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
    written = {}
    starts = []  # where in the code each table is first assigned
    changes = []  # where the code may alter one
    for found in TABLE_ASSIGNMENT.finditer(code):
        if found["name"] not in tables:
            tables[found["name"]] = _table(found, request)
            written[found["name"]] = found
            starts.append(found.end("name"))
            if found["formula"]:
                changes.append(found.end())
    if len(tables) < len(COLUMNS):
        raise request.error(
            "The case does not write out its bus and branch tables: it is truncated, or builds "
            "them by code, which is never run. Save it with MATPOWER's savecase."
        )
    targets = list(_targets(code))
    changes += [at for at, name in targets if name != "gen" and at > starts[0] and at not in starts]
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
    loads = _final_columns(written["bus"], targets, [LOAD])
    generators = _final_columns(_generator_table(written["bus"]), targets, GENERATOR)
    return network._replace(node_rows=_node_rows(bus[:, 0], loads, generators))


def from_case(bus: Array, branch: Array, gen: Array | None, request: Request) -> Network:
    """The network of a case's whole tables. pandapower stores them as complex numbers."""
    loads = _stored_columns(bus, [LOAD])
    generators = _stored_columns(gen, GENERATOR)
    bus = np.real(bus[:, COLUMNS["bus"]])
    branch = np.real(branch[:, COLUMNS["branch"]])
    network = _network(bus.astype(float), branch.astype(float), request)
    return network._replace(node_rows=_node_rows(bus[:, 0], loads, generators))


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


def _targets(code: str) -> Iterator[tuple[int, str | None]]:
    """Where a table is assigned to, or may be, and its name. None stands for the whole case."""
    tables = {*COLUMNS, "gen"}
    names = {"mpc", *tables, *re.findall(r"\b(\w+)\.branch\b", code)}
    for target in ASSIGNMENT_TARGET.finditer(_without_indices(code)):
        for name in names.intersection(re.findall(r"\b(\w+)\.?(?![\w.])", target[1])):
            yield target.end(1), name if name in tables else None
    yield from ((call.start(), None) for call in RUNS_CODE.finditer(code))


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
        for row in _rows(content):
            width = width or max(len(row), columns[-1] + 1)
            if len(row) != width:
                raise request.error(f"A row has {len(row)} columns, not {width}. Correct it.", line)
            for cell in (row[column] for column in columns):
                if not PLAIN_NUMBER.fullmatch(cell):
                    raise request.error(f"{cell[:40]!r} is not a plain number. Write one.", line)
                cells.append(float(cell))
            lines.append(line)
    return np.reshape(cells, (-1, len(columns))), lines


def _rows(line: str) -> Iterator[list[str]]:
    return filter(None, map(str.split, line.replace(",", " ").split(";")))


def _generator_table(bus: re.Match[str]) -> re.Match[str] | None:
    """The first gen table of the struct that holds this bus table."""
    code = bus.string
    line = code[code.rfind("\n", 0, bus.start()) + 1 : bus.start()]
    struct = re.split(r"[\s;,]", line)[-1]
    return re.search(rf"(?<![\w.]){re.escape(struct)}(?P<name>gen){WRITTEN_OUT}", code)


def _final_columns(
    table: re.Match[str] | None, targets: Sequence[tuple[int, str | None]], columns: list[int]
) -> Array | None:
    """These columns, with NaN for a formula. None if code may change them, or they may shift."""
    if not table or not table["end"] or table["formula"]:
        return None
    if any(at > table.end("name") and name in (None, table["name"]) for at, name in targets):
        return None
    lines = table["rows"].split("\n")
    rows = [row for line in lines for row in _rows(line)]
    if any(map(SPLIT_CELL.search, lines)) or len(set(map(len, rows))) > 1:
        return None
    last = columns[-1]
    if any(len(row) <= last or not all(map(_is_one_column, row[:last])) for row in rows):
        return None
    cells = (row[column] for row in rows for column in columns)
    values = [float(cell) if ANY_NUMBER.fullmatch(cell) else np.nan for cell in cells]
    return np.reshape(values, (-1, len(columns)))


def _is_one_column(cell: str) -> bool:
    if ANY_NUMBER.fullmatch(cell):
        return True
    return bool(ARITHMETIC.fullmatch(cell)) and cell.count("(") == cell.count(")")


def _stored_columns(table: Array | None, columns: list[int]) -> Array | None:
    """These columns, or None if the array lacks them."""
    if not isinstance(table, np.ndarray) or table.ndim != 2 or table.shape[1] <= columns[-1]:
        return None
    return np.real(table[:, columns]).astype(float)


def _node_rows(buses: Array, loads: Array | None, generators: Array | None) -> NodeRows:
    """The load and the capacity, as far as they are known, by rising bus number."""
    order = np.argsort(buses)
    columns = {}
    if loads is not None:
        columns["load"] = loads[order, 0].tolist()
    if generators is not None and np.isin(generators[:, 0], buses).all():
        bus, status, most = generators.T
        in_service = np.select([status > 0, status <= 0], [most, 0.0], np.nan)
        at = np.searchsorted(buses[order], bus)
        columns["capacity"] = np.bincount(at, in_service, len(buses)).astype(float).tolist()
    return [dict(zip(columns, values)) for values in zip(*columns.values())]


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
