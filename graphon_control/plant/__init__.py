"""The plant as the solvers see it, and the reading of what users write about it.

polynomial, expression    the public `W` and `per_node`
terms                     an expression as a tree, which gives matrices of the whole network
model                     `Plant`: A and B as terms, on a network and a time base
node_model, input_network, integrators    what goes into building or extending one
noise, covariance         process noise and sensors; `weights` checks a matrix's symmetry
states, signals, measurements    states, signals in time and recorded data, in any of their forms
recording                 from a solver's arrays to the response that the user gets
"""
