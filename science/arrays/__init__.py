"""Grouping and robust statistics on arrays, which the other subjects build on."""
