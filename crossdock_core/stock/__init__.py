"""This room knows what is where and what is coming, and projects it through time."""
