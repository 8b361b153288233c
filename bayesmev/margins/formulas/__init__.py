"""Formulas: their text, the columns that they stand for, and how smooth their terms are."""
