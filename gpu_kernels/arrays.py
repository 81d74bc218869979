"""The types of the arrays on the host. Where an array holds many points, they are its last dimension."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Complexes = NDArray[np.complexfloating[Any, Any]]
Integers = NDArray[np.integer[Any]]
Booleans = NDArray[np.bool_]
# The results of some points by the variable's name. The types differ, and here the points come first.
Values = dict[str, NDArray[Any]]
