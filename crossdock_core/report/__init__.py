"""This room makes tables, files and charts for people."""
