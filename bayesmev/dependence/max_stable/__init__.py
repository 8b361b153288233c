"""Max-stable families: their angles, likelihood, models and law."""
