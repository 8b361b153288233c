"""Ways to fit any likelihood: its maximum, NUTS, importance sampling and the bootstrap.

An engine sees only a density, and never asks what kind of sample it has.
"""
