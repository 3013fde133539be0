"""Tables of edges or of matrix entries: from text, from a sheet's cells, or from a DataFrame."""

from .frames import read_frame
from .layout import read_delimited

__all__ = ["read_delimited", "read_frame"]
