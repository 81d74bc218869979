"""Small models whose attractors are known."""

import scan

# x -> a x - x^3 is odd, so an attractor is either symmetric or one of a mirrored pair. The origin is
# stable below a = 1, and +-sqrt(a - 1) up to 2. Each then doubles its way to chaos (2.30); the two
# chaotic bands merge at 3 sqrt(3)/2 = 2.598, and beyond 3 orbits escape.
CUBIC = scan.Model.from_toml("""
name = "cubic"
kind = "map"
[parameters]
a = { default = 1.5, min = 0 }
unit = 1
[state]
x = { initial = "0.3*unit", range = ["-1.2*unit", "1.2*unit"] }
[next]
x = "a*x - x^3/unit^2"
""")

# Logistic growth with a yearly harvest. The yearly map is Beverton and Holt's.
HARVEST = scan.Model.from_toml("""
name = "harvest"
kind = "seasonal"
year = 1
[parameters]
r = 2
kept = 0.5
[state]
n = 0.1
[rates]
n = "r*n*(1 - n)"
[[events]]
at = 0.5
set = { n = "kept*n" }
[populations]
stock = "n"
[defaults]
step = 0.01
""")

# The trough after a peak is exp(2r - 1 - exp(r - 1))/r: below float32's 1e-38 from r = 5.6 on, but
# within float64 up to r = 7.5.
RICKER = scan.Model.from_toml("""
name = "plain-ricker"
kind = "map"
[parameters]
r = 2
[state]
n = 0.5
[next]
n = "n*exp(r*(1 - n))"
[populations]
stock = "n"
""")
