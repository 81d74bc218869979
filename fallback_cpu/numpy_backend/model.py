"""The type of the class that scan/_codegen/printers/python.py prints for a model."""

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from gpu_kernels.arrays import Floats
from gpu_kernels.layout import Sizes


class Model(Protocol):
    """A model's equations at the parameters of some points. The class itself holds the model's constants.

    Its updates, such as `field` and `event_0`, are looked up by name. Each takes a state, a tangent and the
    arrays for their new values, and has a twin `NAME_tangent` that writes the tangent's too.
    """

    sizes: Sizes
    tangents: int  # that are carried together, and so share their steps
    has_seasons: bool
    has_repeating_breaks: bool  # break points that `next_break` finds, beside those of `schedule`
    has_correction: bool  # every tick ends by removing the quasi-extinct, or by holding conserved totals
    controlled: bool  # steps are under error control
    ramped: bool  # a delay equation whose switches have become ramps
    angles: int
    events: int
    switches: int  # in the conditions of a delay equation's events
    block: int  # the ticks between two renormalisations of the tangent
    logged: tuple[bool, ...]  # by row
    angular: tuple[bool, ...]  # by row
    is_floor: tuple[bool, ...]  # by switch
    signals: tuple[int, ...]  # the observables whose peaks are counted
    remembered: tuple[int, ...]  # the rows that have a history
    lag_sources: tuple[int, ...]  # for each delay, a position in `remembered`
    extremes: tuple[tuple[int, bool], ...]  # the row of each yearly extreme, and whether it is a lowest
    level: Floats  # of each switch; then the number of the one that is slid along, or -1

    enter_season: Callable[[Floats], None]  # takes a time within it
    schedule: Callable[[Floats], None]  # writes the year's length, the break points and the delays
    next_break: Callable[[Floats], None]  # writes the first from the time that `enter_season` was given
    observe: Callable[[Floats, Floats], None]  # writes a state's observables
    wrap_angles: Callable[[Floats, Floats], None]
    switching_functions_tangent: Callable[..., None]
    extreme_quantities: Callable[..., None]

    def __init__(self, parameters: Floats, step: np.floating[Any]) -> None: ...
