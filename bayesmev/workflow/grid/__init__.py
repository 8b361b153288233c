"""``bm.fit_grid``: an assessment in every cell."""
