"""The fits that users hold, and the functions that make them from a sample and a family."""
