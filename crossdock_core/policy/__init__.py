"""This room decides how much stock is worth having. Start at `interface.py`."""
