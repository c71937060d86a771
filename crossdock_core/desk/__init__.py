"""This room has what a planner does with a plan: review, edit, release, explain and exchange."""
