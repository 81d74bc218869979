"""The decision rules, written once as array code for NumPy and CuPy. docs/classification.md states them."""
