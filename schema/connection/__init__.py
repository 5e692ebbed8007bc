"""Talking to PostgreSQL: sessions, locks, and reading many rows as arrays."""
