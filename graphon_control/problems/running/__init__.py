"""Simulate an `Interconnection` whose input is held, late or clipped."""
