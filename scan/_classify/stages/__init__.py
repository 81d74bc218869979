"""Takes points from their starts to their results. Begin with points.py, and then rounds.py.

Each file has the functions of one point that become its kernels, and the host's code that launches them.
"""
