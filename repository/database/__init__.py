"""Reaching PostgreSQL, by URL or as the embedded server; and backups."""
