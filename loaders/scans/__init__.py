"""Reading raw spectra, their identifications, and the annotation rules."""
