"""Steps in time of a large linear system."""
