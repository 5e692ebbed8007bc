"""Protein amounts, their ratios, and comparisons between conditions."""
