import pytest

from gpuqa import GpuqaError


def refused(code, naming=None, **arguments):
    """Expects that error. `naming` is a pattern for the files and options that its message must name."""

    def is_it(error):
        return error.message.code == code and error.message.arguments.items() >= arguments.items()

    return pytest.raises(GpuqaError, match=naming, check=is_it)
