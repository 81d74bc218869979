"""Turns a model's equations into straight-line code with its tangent, as C++ and as NumPy.

`lowering.py` makes a `Program` with the help of `algebra`, `structure` and `transforms`, each of which uses
only those before it. `printers` prints the program.
"""
