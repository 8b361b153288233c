"""Dependence among sites, which weakens with their distance."""
