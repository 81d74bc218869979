"""The expression language: `syntax.py` parses the text, and `expander.py` turns it into a graph."""
