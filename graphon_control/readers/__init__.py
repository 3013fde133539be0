"""Read networks from files. `read_network`, in `read`, takes a file through these steps:

    unpacking    the file's bytes, out of any compression or archive
    detection    its format, by the signs in `formats.FORMATS`
    decoding     a text's encoding and line ends
    formats/     a reader for each format; those of rows and columns go on to tables/
    edges        listed edges into a matrix, by one rule for weights, directions and repeats

Each step gets the `request`, which holds the arguments and words the errors. `naming` and
`numerals` read the names of nodes, and numbers.
"""

from .read import read_network

__all__ = ["read_network"]
