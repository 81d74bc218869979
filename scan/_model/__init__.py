"""Reads a model from TOML, Python or XPPAUT into a `System` of expression graphs, and binds it to a scan."""
