"""GEV margins of many sites, which borrow strength from each other."""
