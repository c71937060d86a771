"""Trucks, docks and suppliers' minimums limit whole shipments, and so change their lines."""
