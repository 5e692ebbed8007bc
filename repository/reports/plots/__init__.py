"""Figures. Each is a function of a table that the Python interface returns."""
