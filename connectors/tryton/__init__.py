"""This connects Crossdock to Tryton 8.2, and is a model for other ERPs. See docs/erp.md.

It keeps no state, so it is safe to kill. An order is looked for before it is created, and all that
comes back is written in one transaction, by calls that can be repeated.
"""
