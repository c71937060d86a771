"""This package turns sales into a forecast with its uncertainty. It does no I/O.

A new kind of forecast implements `interface.Demand`, and is chosen in `forecast.py` by a new value
of the setting `forecast`.
"""
