"""Opens a file of any supported format as a `Table` of raw cells."""
