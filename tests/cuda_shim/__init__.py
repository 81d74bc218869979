"""A stand-in for CuPy that runs the real launcher and the real `__global__` entry points on the host.

    with cuda_shim.installed(devices=2) as machine:
        scan.run("ricker", axes, backend="cuda")
    assert machine.launches

It is stricter than a GPU wherever a mistake there would be silent. It says nothing about speed, about
races between threads, or about the last bits of CUDA's maths library.
"""

from cuda_shim.module import installed

__all__ = ["installed"]
