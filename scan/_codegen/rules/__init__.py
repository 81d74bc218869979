"""Turns the classifier's rules, which are NumPy functions of one point, into C++ kernels."""
