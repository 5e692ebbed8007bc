"""Organisms and tissues."""
