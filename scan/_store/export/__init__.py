"""A store as a CSV or NetCDF file, a block of points at a time."""
