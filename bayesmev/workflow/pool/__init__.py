"""Pooling the maxima of many sites."""
