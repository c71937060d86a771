"""These modules load the input tables, and read them or a user's own at one instant."""
