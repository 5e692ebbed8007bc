"""Files for other programs: spectral libraries, transition and isolation lists, matrices and Parquet."""
