"""Tables, files and charts for people."""
