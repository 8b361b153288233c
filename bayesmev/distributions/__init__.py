"""The PyMC face of the families. Importing anything here, except ``compat``, loads PyMC."""
