"""Text into cells, and cells into an edge list or a matrix."""
