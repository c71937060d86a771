"""The stages, in order, as plain functions. Start at `stages.py`."""
