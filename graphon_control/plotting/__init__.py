"""Drawing. Every function takes plain arrays, and returns what it drew.

by_eigenvalue, poles, curves, heat_maps    one kind of plot each
network    a network as nodes and edges, with `colours` for its scale
diagram    what all pictures of one network share: the `edges` to draw, and the `layout`
style      the colours, axes and wording of all pictures
"""
