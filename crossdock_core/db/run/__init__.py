"""These modules take a run from the planner's lock to its commit. Start at `run.py`."""
