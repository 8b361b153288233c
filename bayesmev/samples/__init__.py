"""Which rows are extreme, each kind of sample with its likelihood."""
