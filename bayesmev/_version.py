__version__ = "0.1.0"
# The attribute by which a netCDF file is known for a saved fit.
SAVED_FIT_MARK = "bayesmev_format"
