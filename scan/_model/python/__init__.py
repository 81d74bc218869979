"""Models from Python dicts and NumPy functions, which `conversion.py` writes as model files."""
