"""Steps in time of dense linear systems."""
