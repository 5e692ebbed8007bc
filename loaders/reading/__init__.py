"""Finds out what an upload's files are, and reads them into batches that are ready to be stored."""
