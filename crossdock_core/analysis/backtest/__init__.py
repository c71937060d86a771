"""Plays past sales against nightly replanning. No I/O."""
