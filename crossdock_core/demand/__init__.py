"""This package turns sales into a forecast with its uncertainty. It does no I/O. Start at
`forecast.py`."""
