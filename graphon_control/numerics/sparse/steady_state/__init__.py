"""The cheapest steady state of a large plant."""
