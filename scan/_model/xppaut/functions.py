"""XPPAUT's built-in functions: their numbers of arguments, and how each is translated or why it is not."""

_ONE_ARGUMENT = (
    *("sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh", "exp", "ln", "log", "log10"),
    *("sqrt", "abs", "sign", "heav", "flr", "ceil", "erf", "erfc", "lgamma", "ran", "poisson", "hom_bcs"),
)
_TWO_ARGUMENTS = (
    *("atan2", "max", "min", "mod", "besselj", "bessely", "besseli"),
    *("delay", "shift", "ishift", "normal"),
)
ARGUMENTS = dict.fromkeys(_ONE_ARGUMENT, 1) | dict.fromkeys(_TWO_ARGUMENTS, 2) | {"del_shft": 3, "set": 3}

RENAMED = {"ln": "log", "flr": "floor"}

REFUSED = {
    **{
        name: f"{name}( ) is noise, and only deterministic models can be classified"
        for name in ("ran", "normal", "poisson")
    },
    "hom_bcs": "hom_bcs( ) belongs in a boundary condition",
    "ishift": "ishift( ) gives a place in XPPAUT's memory, which has no translation",
    "set": "set( ) changes a variable from within a formula, which is not supported",
}

# Bessel's integrals are exact to rounding within their ranges. Beyond, log(-1) makes them no number.
HELPERS = {
    "heav": "lambda x: x >= 0",
    "trunc": "lambda x: sign(x)*floor(abs(x))",
    "signed_mod": "lambda x, y: mod(x, abs(y)) + (2*y if y < 0 and x < 0 and mod(x, y) != 0 else 0)",
    "erfc": (
        "lambda x: 1 - erf(x) if max(x, 2) == 2 else "
        "exp(-x^2)/(x*sqrt(pi))*integral(lambda s: exp(-s - (s/(2*x))^2), 0, 36, nodes=24)"
    ),
    "lgamma": (
        "lambda x: (lambda z: (z - 0.5)*log(z) - z + log(2*pi)/2 + 1/(12*z) - 1/(360*z^3) + 1/(1260*z^5))"
        "(x + 24) - log(abs(prod(x + k for k in range(24)))) if max(x, -12) == x else log(-1)"
    ),
    "besselj": (
        "lambda n, x: integral(lambda s: cos(sign(n)*floor(abs(n))*s - x*sin(s)), 0, pi, nodes=96)/pi "
        "if max(abs(n) + abs(x), 70) == 70 else log(-1)"
    ),
    "besseli": (
        "lambda n, x: integral(lambda s: exp(x*cos(s))*cos(floor(abs(n))*s), 0, pi, nodes=96)/pi "
        "if max(abs(n) + abs(x), 70) == 70 else log(-1)"
    ),
    "bessely": (
        "lambda n, x: (lambda n: integral(lambda s: sin(x*sin(s) - n*s), 0, pi, nodes=96) - integral("
        "lambda s: exp(n*s - x*sinh(s)) + cos(pi*n)*exp(-n*s - x*sinh(s)), "
        "0, asinh((40 + 4*abs(n))/x), nodes=96))"
        "(sign(n)*floor(abs(n)))/pi if max(abs(n) + abs(x), 70) == 70 else log(-1)"
    ),
}

# What a translation may call. A function of the file that has one of these names is renamed.
CALLED = frozenset({*ARGUMENTS, *HELPERS, "floor", "range", "prod", "integral", "asinh"})
