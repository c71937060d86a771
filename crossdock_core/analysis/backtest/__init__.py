"""A backtest plays past sales against nightly replanning, with no I/O."""
