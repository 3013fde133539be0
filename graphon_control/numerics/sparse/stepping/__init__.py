"""Steps in time of one large linear system, by products and sparse factors.

propagation       entry: a constant system, by dense steps, `krylov_segments` or `recursion`
varying           entry: a gain that varies, by `runge_kutta` with a `product_cache`
taylor_series     sample paths under noise in continuous time
segment_costs     the cost of a constant gain along Krylov segments
arrival           where an input takes the plant: the check of a transition
"""
