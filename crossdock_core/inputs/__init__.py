"""The input tables: their definitions, checks and readers."""
