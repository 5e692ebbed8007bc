"""Measured spectra: naming their peaks, predicting them, and searching them. Needs the extra `spectra`."""
