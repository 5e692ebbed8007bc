"""Writing to the database: keys, COPY, transactions, replacing and removing."""
