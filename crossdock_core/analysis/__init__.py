"""Studies of a plan: sensitivity, replay and backtest. No I/O."""
