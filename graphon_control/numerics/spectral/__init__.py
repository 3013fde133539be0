"""Functions of the network operator W, applied to states."""
