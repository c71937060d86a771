"""This room turns schedules, stock and a policy into dated orders. Start at `drafts.py`."""
