"""What every reader is given, and what it returns."""

import importlib
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, NamedTuple

from ..errors import GraphonError, InputError, TooLargeError, warn
from ..graphons.directed import check_direction
from ..graphons.node_data import NodeRows
from ..support.checks import one_of, whole_number

SEPARATORS = [c for c in map(chr, range(1, 128)) if not c.isalnum() and c not in '"\r\n']


class Network(NamedTuple):
    """A square matrix, and its labels if the file has any."""

    matrix: Any
    labels: Sequence[Hashable] | None = None
    from_edges: bool = False  # so that `weight=` has been applied
    symmetric: bool = False  # by construction, and a canonical CSR array of floats
    # The line of the file that joins the nodes at two positions, for messages.
    line_between: Callable[[int, int], int | None] | None = None
    node_rows: NodeRows = ()


@dataclass(frozen=True)
class Request:
    """The arguments of `read_network`, and messages that point into the file."""

    path: Path
    format: str | None
    variable: str | None
    source: str | None
    target: str | None
    weight: str | None
    nodes: Iterable[Hashable] | None
    symmetrize: str | None
    self_loops: bool
    directed: str | None
    header: bool | None
    delimiter: str | None
    decimal: str | None
    encoding: str | None
    max_nodes: int
    max_bytes: int

    def __post_init__(self) -> None:
        one_of(self.symmetrize, "symmetrize", (None, "mean", "max"))
        check_direction(self.directed, self.symmetrize)
        one_of(self.decimal, "decimal", (None, ".", ","))
        whole_number(self.max_nodes, "max_nodes", 1)
        whole_number(self.max_bytes, "max_bytes", 1)
        if not isinstance(self.header, bool | None):
            raise InputError(f"header must be True, False or None, not {self.header!r}.")
        for keyword in ("variable", "source", "target", "weight", "encoding"):
            name = getattr(self, keyword)
            if not isinstance(name, str | None):
                raise InputError(f"{keyword} must be a name or None, not {name!r}.")
        if (self.source is None) != (self.target is None):
            raise InputError("An edge has two ends. Pass both source= and target=, or neither.")
        if self.source is not None and self.format == "matrix":
            raise InputError('A matrix has no source= and target=. Leave out format="matrix".')
        if self.delimiter not in (None, *SEPARATORS):
            raise InputError(f"delimiter must be one ASCII sign or blank, not {self.delimiter!r}.")

    def error(self, message: str, line: int | None = None) -> InputError:
        return InputError(self._located(message, line))

    def damaged(self, sign: str, line: int | None = None) -> InputError:
        """The error for a file that is cut or corrupt. `sign` says what shows that."""
        remedy = "correct it, or get a whole copy" if line else "get a whole copy"
        return self.error(f"{sign}. The file is truncated or malformed: {remedy}.", line)

    def warn(self, message: str, line: int | None = None) -> None:
        warn(self._located(message, line))

    def limit(self, unit: Literal["nodes", "bytes"], count: int, line: int | None = None) -> None:
        """Refuse a count past `max_nodes` or `max_bytes`."""
        limit = self.max_nodes if unit == "nodes" else self.max_bytes
        if count > limit:
            cause = f"The file holds or declares at least {count:,} {unit}"
            message = f"{cause}, past the limit of {limit:,}. If that is right, raise max_{unit}=."
            raise TooLargeError(self._located(message, line))

    def check_count(self, things: str, declared: int, found: int, line: int | None) -> None:
        if found != declared:
            cause = f"The file declares {declared:,} {things} and lists {found:,}"
            raise self.error(f"{cause}. If it is not truncated, correct that count.", line)

    def choose(self, candidates: Sequence[str], kind: str, if_none: str) -> str:
        """The only part of the file that can be meant. `if_none` is the message if none can."""
        if len(candidates) != 1:
            several = f"The file holds several {kind}: {quoted(candidates)}. Pass one as variable=."
            raise self.error(several if candidates else if_none)
        return candidates[0]

    def library(self, name: str, extra: str, alternative: str) -> Any:
        """Import a library that comes with one of the package's extras."""
        try:
            return importlib.import_module(name)
        except ImportError as error:
            raise ImportError(
                f"Reading {self.path} needs {name}. Run pip install {name}, or "
                f'pip install "path/to/graphon_control[{extra}]" with your clone; or {alternative}.'
            ) from error

    @contextmanager
    def parsing(self, kind: str) -> Iterator[None]:
        """Report a library's failure as a damaged file."""
        try:
            yield
        except (GraphonError, MemoryError, Warning):
            raise
        except Exception as error:  # binary parsers fail with every kind of exception
            raise self.damaged(f"This is not a whole {kind} file ({error})") from error

    def _located(self, message: str, line: int | None) -> str:
        return f"{self.path}: {message}" if line is None else f"{self.path}, line {line}: {message}"


def quoted(names: Iterable[str]) -> str:
    return ", ".join(map(repr, names)) or "none"
