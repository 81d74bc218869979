"""Models from XPPAUT's `.ode` files, which become model files in the stages of `translation.py`."""
