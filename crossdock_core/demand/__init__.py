"""From sales to a forecast with its uncertainty. No I/O.

A new kind of forecast implements `interface.Demand`, and is chosen in `forecast.py` by a new value
of the setting `forecast`.
"""
