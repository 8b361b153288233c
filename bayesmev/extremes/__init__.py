"""Which rows of a record are extreme, and their likelihood."""
