"""Annotation, prediction and search, from files and the repository to tables."""
