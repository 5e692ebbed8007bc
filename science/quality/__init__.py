"""Quality control of runs."""
