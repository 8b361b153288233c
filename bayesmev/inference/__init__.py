"""Engines, fits and their comparison."""
