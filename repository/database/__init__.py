"""Reaching PostgreSQL: by URL, or the embedded server."""
