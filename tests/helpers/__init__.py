"""What several test files share.

compare              measures of error, and checks of a whole controller against a reference
descriptors          plants with a mass matrix or algebraic states, reduced on full matrices
plants               networks, plants and weights as a user writes them
matrix_problems      coupled problems given by the matrices of the whole network
noise                noisy plants, and random numbers that reveal a path's covariance
references           LQR and covariances on full matrices
riccati_benchmarks   hard Riccati equations, and their solutions in many digits
target_references    tracking and steering on full matrices

The references import nothing from the package.
"""
