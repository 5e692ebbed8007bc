"""Results as files: tables, plots and reports."""
