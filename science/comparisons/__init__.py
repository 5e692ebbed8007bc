"""Comparing conditions: levels from precursors, normalization, and moderated linear models."""
