"""Each job of control, written once for both engines."""
