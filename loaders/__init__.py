"""The way in: from files to checked, stored and derived runs, libraries and reference data."""
