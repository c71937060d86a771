"""Imports make a million lasting objects, and searching them for garbage takes a second."""

import gc


def collect_rarely() -> None:
    gc.set_threshold(200_000, 50)
