"""Tables of edges or of matrix entries, from text or from another format's cells.

`delimited` finds the separator and the comments, which gives a `table`. `layout` then decides
whether that is an `edge_list` or a `matrix_table`. Guesses look at the first rows only, and
`columns` leaves the bulk of a list to pyarrow.
"""
