"""Predicting spectra and retention times from the repository's own."""
