"""The kernels on SIMD lanes, built at run time by the host's C++ compiler."""

from fallback_cpu.native.backend import NativeBackend

__all__ = ["NativeBackend"]
