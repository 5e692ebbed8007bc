"""Targeted assays: which precursors to measure, and when."""
