"""The pages and the JSON API: a module per subject."""
