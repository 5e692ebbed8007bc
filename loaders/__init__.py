"""The way in: sources, formats, metadata and the write path."""
