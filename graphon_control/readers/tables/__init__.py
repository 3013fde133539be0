"""Tables of edges or of matrix entries, from text or from another format's cells.

delimited       finds a text's separator and comments, which gives a `table` of rows of cells
layout          decides whether that is an edge list or a matrix
edge_list       reads a list, with `headers` for its columns and `plausibility` for warnings
matrix_table    reads a matrix, and finds its labels
titles          finds the rows that are neither header nor data, in both

Guesses about a list look at its first rows only, and `columns` leaves the bulk to pyarrow.
"""
