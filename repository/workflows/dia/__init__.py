"""Finding known precursors in raw DIA spectra. Needs the extra `spectra`."""
