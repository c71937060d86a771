"""This room studies a plan by sensitivity, replay and backtest, with no I/O."""
