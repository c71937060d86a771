"""This package reads input tables from files as people really save them."""
