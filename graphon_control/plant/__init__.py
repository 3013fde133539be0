"""The plant as the solvers see it, and the reading of what users write about it.

polynomial, expression, whole    the public `W` and `per_node`, and matrices of the whole network
terms, networks           an expression as a tree, and the networks that its W stands for
layouts, ports            how signals are listed, and the plant as its user sees it
model                     `Plant`: A and B as terms, on a network and a time base
from_network, from_matrices, node_model    what goes into building one
descriptor, hold, integrators    an E, sampling and integral action, which each give another `Plant`
reduced_weights, all_states      the cost without algebraic states, and plants that keep them
matching                  the same signals on another plant
noise, covariance         process noise and sensors; `weights` checks a matrix's symmetry
states, signals, measurements    states, signals in time and recorded data, in any of their forms
recording                 from a solver's arrays to the response that the user gets
"""
