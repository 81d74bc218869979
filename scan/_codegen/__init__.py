"""From a model's mathematics to straight-line code with its tangent, as C++ and as NumPy."""
