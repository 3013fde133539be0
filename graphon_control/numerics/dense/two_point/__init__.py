"""Two-point boundary value problems of dense plants: tracking and steering."""
