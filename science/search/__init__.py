"""Identifying DDA spectra by a database search."""
