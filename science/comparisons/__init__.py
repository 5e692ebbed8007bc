"""Comparing groups of samples: from precursors to levels, and from levels to tests."""
