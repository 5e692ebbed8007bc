"""Standardized retention times, and their transfer between runs."""
