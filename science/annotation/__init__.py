"""Naming the peaks of a spectrum."""
