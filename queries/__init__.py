"""The way out: a module per question."""
