"""What the repository holds, and users' own SQL."""
