import shlex

import pytest

from scan._cli.app import invoke


@pytest.fixture
def command(capsys):
    """Run a command line in this process, and give its exit status, stdout and stderr."""

    def run(line):
        capsys.readouterr()
        return (invoke(shlex.split(line)), *capsys.readouterr())

    return run
