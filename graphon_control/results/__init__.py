"""What controllers and systems return, and the classical solutions that check them.

response, transition             simulations; `signals` splits one into a node's states and inputs
response_plot, snapshots         their pictures, over time and on the network
records                          splits of states and costs, Riccati solutions, state ratios
comparison, filter_comparison    what `compare()` returns
classical                        LQR and tracking on the full matrices, apart from all solvers
printing                         short descriptions for reprs
"""
