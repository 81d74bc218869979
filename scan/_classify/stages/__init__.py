"""The rounds of windows and rules that points go through. Begin with points.py, and then rounds.py.

Each file has the functions of one point that become its kernels, and the host's code that launches them.
"""
