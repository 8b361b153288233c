"""A user's data as one checked table, with its clock, rates, storms and covariates.

Nothing here fits a model. Files are read in ``readers``.
"""
