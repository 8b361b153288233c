"""Everything that imports PyMC: the distributions, their priors and transforms.

``compat.py`` holds every difference between its generations.
"""
