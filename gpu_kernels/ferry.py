"""A GPU for the kernels alone. Arrays stay on the host, and cross over for each window.

On a device, every distinct array operation is a kernel to compile, and every decision is a wait. That pays
only for millions of points at a time.
"""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any

import numpy as np

from gpu_kernels.interface import Backend, Module, Vectors

_HOST_BYTES = 2**30  # for one batch


class Ferry:
    xp: Any = np

    def __init__(self, device: Backend) -> None:
        self.device, self.name, self.devices, self.limits = device, device.name, device.devices, device.limits

    def describe(self) -> str:
        return self.device.describe()

    def load(self, source: str, precision: int, vectors: Vectors) -> Module:
        return self.device.load(source, precision, vectors)

    def acquire(self) -> AbstractContextManager[object]:
        return self.device.acquire()

    def memory_budget(self) -> int:
        return min(_HOST_BYTES, self.device.memory_budget())

    @contextmanager
    def carried(self, module: Any, kernel: str, arguments: list[Any]) -> Iterator[list[Any]]:
        """The first arguments of a kernel after its count. They go over in one copy, and come back in one."""
        written = [parameter.type == "Scalar*" for parameter in module.signatures[kernel].parameters[1:]]
        places = [k for k, value in enumerate(arguments) if isinstance(value, np.ndarray)]
        places.sort(key=lambda k: not written[k])
        edges = np.cumsum([0, *(arguments[k].size for k in places)]).tolist()
        spans = dict(zip(places, map(slice, edges, edges[1:]), strict=True))
        cargo = self.device.xp.asarray(np.concatenate([arguments[k].ravel() for k in places]))
        yield [cargo[spans[k]].reshape(a.shape) if k in spans else a for k, a in enumerate(arguments)]
        changed = [k for k in places if written[k]]
        back = cargo[: edges[len(changed)]].get()
        for k in changed:
            arguments[k][...] = back[spans[k]].reshape(arguments[k].shape)
