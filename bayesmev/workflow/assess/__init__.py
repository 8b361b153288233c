"""One call from a record to a fit, and its test on held-out years."""
