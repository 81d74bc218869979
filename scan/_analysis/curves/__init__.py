"""Bifurcation curves, and the branches of an orbit diagram, by continuation from a scan's attractors.

`problems` evaluates the model, `shooting` condenses an orbit's equations, `defining_systems` adds those of a
bifurcation, and `continuation` follows the solutions. On these rest `detection` and `branch_switching` along
one parameter; `starting_points`, `search`, `codimension_two`, `ends` and `table` for `scan.curves`; and
`branches` and `diagram` for `scan.orbit`. Homoclinic loops have their own equations and continuation, in
`homoclinic_loops` and `homoclinic_curves`.

A position is a pair of parameter values, scaled to the unit square. A root is a multiplier, or for an
equilibrium of a flow or a delay equation a characteristic root. A critical one neither grows nor decays.
"""
