"""From the rows of any format to checked, filtered, measured runs. Knows no database."""
