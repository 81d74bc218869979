"""The kernels again, in NumPy, for machines with no compiler. gpu_kernels/cuh describes the methods.

Arrays are (rows, points). `x` is a state, `v` its tangent or None, and `z` the two stacked.
"""
