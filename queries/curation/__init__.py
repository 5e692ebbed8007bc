"""Outliers among replicates, and the flags that leave them out."""
