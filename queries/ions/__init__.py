"""Ion maps, consensus spectra, and the variation of f1, f2 and p1."""
