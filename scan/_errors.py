"""The exceptions that regimescan raises on purpose."""


class ScanError(Exception):
    """Anything that regimescan reports on purpose. The message names the cause."""


class InputError(ScanError, ValueError):
    """A mistake in a model, an option or a file. The command line exits with 2."""
