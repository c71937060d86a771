"""This room has the mathematics, on arrays and with no I/O."""
