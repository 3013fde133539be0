"""Networks that stay on Dask's workers. Dask is optional, so import these only for its inputs.

`networks` is the way in. `edge_lists` sorts edges into bands of rows, `chunks` multiplies by such
blocks, and `schedulers` runs the tasks, here or on a cluster.
"""
