"""The rows of a query, as plain records or as a DataFrame."""
