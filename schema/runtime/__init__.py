"""What every layer shares outside the database: errors, messages, files and workers."""
