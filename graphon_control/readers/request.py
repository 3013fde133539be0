"""What the caller asked for, and messages that point into the file."""

from collections.abc import Hashable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from ..errors import GraphonError, InputError, TooLargeError, warn
from ..graphons.directed import check_direction
from ..support.checks import one_of, whole_number

FRESH_COPY = "Download or export it again."


@dataclass(frozen=True)
class Request:
    """The arguments of `read_network`, checked."""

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
            if not isinstance(name := getattr(self, keyword), str | None):
                raise InputError(f"{keyword} must be a name or None, not {name!r}.")
        if (self.source is None) != (self.target is None):
            raise InputError("An edge has two ends. Pass both source= and target=, or neither.")
        if self.source is not None and self.format == "matrix":
            raise InputError('A matrix has no source= and target=. Leave out format="matrix".')
        mark = self.delimiter
        is_mark = isinstance(mark, str) and len(mark) == 1 and mark.isascii() and not mark.isalnum()
        if mark is not None and (not is_mark or mark in '"\r\n\0'):
            raise InputError(
                f"delimiter must be one ASCII sign, such as ',' or '\\t', or ' ' for any run of "
                f"spaces and tabs, not {mark!r}."
            )

    def choose(self, candidates: Sequence[str], kind: str, if_none: str) -> str:
        """The only part of the file that can be meant. `if_none` is the message if none can."""
        if len(candidates) != 1:
            several = f"The file holds several {kind}: {quoted(candidates)}. Pass one as variable=."
            raise self.error(several if candidates else if_none)
        return candidates[0]

    def error(self, message: str, line: int | None = None) -> InputError:
        return InputError(self._located(message, line))

    def warn(self, message: str, line: int | None = None) -> None:
        warn(self._located(message, line))

    def limit_nodes(self, count: int, line: int | None = None) -> None:
        self._limit(count, "nodes", "max_nodes", self.max_nodes, line)

    def limit_bytes(self, count: int, line: int | None = None) -> None:
        self._limit(count, "bytes", "max_bytes", self.max_bytes, line)

    @contextmanager
    def parsing(self, kind: str) -> Iterator[None]:
        """Report a library's failure as a damaged file."""
        try:
            yield
        except (GraphonError, MemoryError, Warning):
            raise
        except Exception as error:  # binary parsers fail with every kind of exception
            raise self.error(
                f"This is not a whole {kind} file: it is truncated or damaged ({error}). "
                f"{FRESH_COPY}"
            ) from error

    def _limit(self, count: int, unit: str, keyword: str, limit: int, line: int | None) -> None:
        if count > limit:
            message = (
                f"The file holds or declares at least {count:,} {unit}, past the limit of "
                f"{limit:,}. If that size is right, raise {keyword}=."
            )
            raise TooLargeError(self._located(message, line))

    def _located(self, message: str, line: int | None) -> str:
        return f"{self.path}: {message}" if line is None else f"{self.path}, line {line}: {message}"


def quoted(names: Iterable[str]) -> str:
    return ", ".join(map(repr, names)) or "none"
