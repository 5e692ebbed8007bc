"""Finding known precursors in raw DIA spectra. The module `extraction` needs the extra `spectra`."""
