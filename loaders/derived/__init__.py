"""What is computed from the measurements, alike by an upload and by a refresh. Knows no database."""
