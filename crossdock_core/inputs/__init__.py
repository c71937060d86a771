"""This package defines, reads and checks the input tables."""
