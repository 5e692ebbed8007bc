"""False discovery rates, and replication as evidence."""
