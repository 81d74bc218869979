"""The kernels again, in NumPy, for machines with no compiler. File for file it follows gpu_kernels/cuh."""
