"""The mathematics, on arrays. No I/O."""
