"""Tables of edges or of matrix entries: from text, from a sheet's cells, or from a DataFrame.

`delimited` finds the separator and the comments, which gives a `table`. `layout` then decides
whether that is an `edge_list` or a `matrix_table`. Guesses look at the first rows only, and
`columns` leaves the bulk of a list to pandas.
"""

from .delimited import read_delimited
from .edge_list import read_frame

__all__ = ["read_delimited", "read_frame"]
