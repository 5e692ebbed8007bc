"""From the rows of any format to checked, filtered, measured runs. Nothing here uses the database."""
