"""What loaders and queries share: the tables, views and migrations, the connection, terms, errors and workers."""
