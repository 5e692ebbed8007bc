"""What a database search of DDA spectra needs from the repository."""
