"""Saved fits: the container, the current format, and a migration from each earlier one."""
