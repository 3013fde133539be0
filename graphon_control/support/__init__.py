"""What every layer shares, and what knows nothing of networks or control.

checks, memory            refuse bad arguments, and work that would not fit
timeline                  continuous or sampled time, and the definition of a tick
matrices, products        sparse or unevaluated matrices of the whole network
directions, functions     eigendirections, and a user's functions on [0, 1]
diagnostics, accuracy     how a result was reached, and how far it can be trusted
tolerances, vocabulary    shared tolerances, and the remedies that messages give
sampling                  seeds, and Monte Carlo means
labels                    the names of signals in python-control
caching, threads, progress
"""
