"""Independent groups of variables: their model and their product law."""
