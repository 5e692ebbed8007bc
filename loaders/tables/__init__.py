"""Tables as people save them, read in batches."""
