"""This room turns demand into groups, their exact optimum, and cycles in whole days."""
