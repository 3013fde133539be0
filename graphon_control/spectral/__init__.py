"""Functions of the network operator, applied to states. Nothing here knows control theory."""
