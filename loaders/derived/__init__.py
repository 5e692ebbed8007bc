"""What is computed from the measurements, alike by an upload and by a refresh. Nothing here uses the database."""
