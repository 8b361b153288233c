"""The fits and functions of ``bayesmev.clusters``."""
