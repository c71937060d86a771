"""This package tells what other programs' exports hold, and writes a start from them."""
