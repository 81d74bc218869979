"""The limits on the size of a model. Each lies far above real use, and is checked before the work."""

FILE_BYTES = 5_000_000  # with the numbers of any data files
NAME_LENGTH = 64
NAMES = 5_000  # in one table
TOKENS = 4_000  # in one expression
NESTING = 100  # of brackets, and of operations and helper calls within each other
STATES = 2_048  # counting every cell of an array
POPULATIONS = 32  # they share one bit mask
OUTPUTS = 256
EVENTS = 400
QUADRATURE_NODES = 256
ROWS = 100_000  # in a list of plain numbers
KNOTS = 500  # in a list that holds expressions, which is looked up by choosing among them all
PATHS = 2_048  # through the branches of a Python function
SIZE = 10_000  # the value of a size, and the length of a range
EXPANSION_STEPS = 250_000  # operations visited while helpers, sums and integrals are written out
