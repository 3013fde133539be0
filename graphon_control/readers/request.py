"""What the caller asked for, and messages that point into the file."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from ..errors import GraphonError, InputError, TooLargeError, warn

FRESH_COPY = "Download or export it again."


@dataclass(frozen=True)
class Request:
    """A file and the keywords of `read_network` that say how to read it."""

    path: Path
    format: str | None
    variable: str | None
    source: str | None
    target: str | None
    weight: str | None
    symmetrize: str | None
    directed: bool
    header: bool | None
    delimiter: str | None
    decimal: str | None
    encoding: str | None
    max_nodes: int
    max_bytes: int

    def __post_init__(self) -> None:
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

    def refuse_keywords(self, format: str, allowed: Collection[str] = ()) -> None:
        """Refuse the keywords for tables that mean nothing in a file of this format."""
        for keyword in ("source", "target", "delimiter"):
            if getattr(self, keyword) is not None and keyword not in allowed:
                scope = "a table in a text file" if keyword == "delimiter" else "a table of edges"
                raise self.error(
                    f"{keyword}= applies to {scope}, and this file's format is {format!r}. "
                    "Leave it out."
                )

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
