"""Gains that use chosen links only."""
