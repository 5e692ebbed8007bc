"""Finding out what an upload's files are, and reading them into batches that are ready to be stored."""
