"""From an answer to a page: templates, tables and static files."""
