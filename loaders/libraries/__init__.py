"""Spectral libraries, which load as reference spectra and never as runs."""
