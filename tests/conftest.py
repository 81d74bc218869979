import pytest

from gpu_kernels.cuda import CudaBackend
from gpu_kernels.interface import BackendUnavailable


def pytest_runtest_setup(item):
    if item.get_closest_marker("gpu"):
        try:
            CudaBackend()
        except BackendUnavailable as error:
            pytest.skip(str(error))
