"""This room puts the stages in order, and runs them on batches. Start at `stages.py`."""
