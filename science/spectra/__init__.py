"""A measured spectrum, which annotation, prediction, search and DIA matching all start from."""
