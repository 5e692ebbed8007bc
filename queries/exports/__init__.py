"""Spectral libraries and transition lists for other programs: a module per format."""
