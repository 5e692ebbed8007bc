"""What a user says of runs: options, sample sheets, terms and dates."""
