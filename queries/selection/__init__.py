"""Which runs, proteins and peptides a question is about."""
