"""Prints a program as C++ or as NumPy source, and tunes that source for speed."""
