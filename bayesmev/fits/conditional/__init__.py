"""The fits and functions of ``bayesmev.conditional``."""
