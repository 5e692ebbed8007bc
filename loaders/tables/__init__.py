"""Reads the cells of tables in batches: delimited text, Parquet, Excel workbooks and SQLite files."""
