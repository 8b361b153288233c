"""Dependence that follows a formula: its terms, and the families and copulas under it."""
