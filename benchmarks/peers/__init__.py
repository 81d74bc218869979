"""Other ways to get the largest Lyapunov exponent over a plane.

Each function takes a workload and returns another, from (2, points) parameters to the points' exponents.
"""
