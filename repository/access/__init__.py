"""Who may do what: the web's accounts and upload jobs, and logins for SQL."""
