"""Device arrays that can only be made, sliced and fetched.

Every other operation of CuPy's is a kernel that it must compile, and the product uses none.
"""

from types import SimpleNamespace

import numpy as np


class DeviceArray:
    def __init__(self, machine, host):
        self.machine, self.host = machine, host
        self.device = SimpleNamespace(id=machine.current)
        self.shape, self.dtype, self.size = host.shape, host.dtype, host.size
        self.flags = SimpleNamespace(c_contiguous=host.flags.c_contiguous)

    @classmethod
    def empty(cls, machine, shape, dtype):
        host = np.full(shape, np.nan, dtype)
        machine.allocate(host)
        return cls(machine, host)

    @classmethod
    def asarray(cls, machine, values):
        array = cls.empty(machine, values.shape, values.dtype)
        array.host[...] = values
        machine.bytes_moved += values.nbytes
        return array

    def here(self):
        if self.device.id != self.machine.current:
            raise ValueError(f"an array of device {self.device.id} was used on another")
        return self.host

    def get(self):
        assert self.flags.c_contiguous, "CuPy would compile a kernel to pack it"
        self.machine.bytes_moved += self.host.nbytes
        return self.here().copy()

    def __getitem__(self, index):
        assert all(isinstance(part, slice) for part in (index if isinstance(index, tuple) else [index]))
        return DeviceArray(self.machine, self.here()[index])

    def reshape(self, *shape):
        assert self.flags.c_contiguous, "that would be a copy"
        return DeviceArray(self.machine, self.here().reshape(*shape))

    def __array__(self, dtype=None, copy=None):
        raise TypeError("Implicit conversion to a NumPy array is not allowed. Please use `.get()`.")
