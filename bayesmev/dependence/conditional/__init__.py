"""The conditional model of Heffernan and Tawn: its extremes, likelihood, posterior and law."""
