"""The files behind the paths that a user gives, and the limits on what they may hold."""
