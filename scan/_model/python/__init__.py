"""Models from Python dicts and functions, which `conversion.py` writes as model files."""
