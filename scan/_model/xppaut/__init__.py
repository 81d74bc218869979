"""Translates XPPAUT's `.ode` files into model files. `translation.py` gives the order of the work."""
