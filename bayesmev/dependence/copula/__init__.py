"""Copulas fitted to censored rows: their likelihood, model and law."""
