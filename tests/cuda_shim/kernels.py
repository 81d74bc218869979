"""RawModule and RawKernel: the host's compiler builds the CUDA source, and a loop walks the grid."""

import ctypes
import dataclasses
import itertools
import re
import subprocess
from functools import cache
from pathlib import Path

import numpy as np

from cuda_shim.arrays import DeviceArray
from cuda_shim.machine import CompileException, Launch
from fallback_cpu.native import NativeBackend
from fallback_cpu.native.cache import load_library
from gpu_kernels.interface import BuildFailed

PRELUDE = Path(__file__).with_name("host.cuh").read_text()
GLOBAL = re.compile(r'extern\s+"C"\s+__attribute__\(\(visibility\("hidden"\)\)\)\s+void\s+(\w+)')
MARGIN_VALUE = -12345.0


@cache
def build(code):
    compiler = NativeBackend().compiler
    compiler = dataclasses.replace(compiler, flags=(*compiler.flags, "-O1"))
    source = PRELUDE + code
    command = [*compiler.command, "-std=c++17", "-x", "c++", "-E", "-P", "-"]
    names = GLOBAL.findall(subprocess.run(command, input=source, capture_output=True, text=True).stdout)
    exports = "".join(f"SHIM_EXPORT({name})\n" for name in names)
    try:
        return load_library(compiler, f"{source}\nnamespace rs {{\n{exports}}}\n")
    except BuildFailed as error:
        raise CompileException(str(error)) from None


class RawKernel:
    def __init__(self, machine, code, name):
        self.machine, self.name = machine, name
        library = build(code)
        signature = library[f"signature_{name}"]
        signature.restype = ctypes.c_char_p
        self.letters = signature().decode()  # the compiler's view, not the launcher's
        self.walk = library[f"walk_{name}"]

    def __call__(self, grid, block, args):
        assert type(grid) is type(block) is type(args) is tuple
        (blocks,), (threads,) = grid, block
        assert 1 <= blocks < 2**31 and 1 <= threads <= 1024, "invalid launch configuration"
        if len(args) != len(self.letters):
            raise TypeError(f"{self.name} takes {len(self.letters)} arguments, not {len(args)}")
        for position, (letter, value) in enumerate(zip(self.letters, args, strict=True)):
            _check(f"argument {position} of {self.name}", letter, value)
        if self.machine.launch_error:
            raise self.machine.launch_error
        self.machine.launches.append(Launch(self.name, self.machine.current, int(args[0])))

        arrays = {
            position: value.here() for position, value in enumerate(args) if isinstance(value, DeviceArray)
        }
        shared = any(np.may_share_memory(a, b) for a, b in itertools.combinations(arrays.values(), 2))
        fenced = {} if shared else {position: _Fenced(array) for position, array in arrays.items()}
        arrays.update({position: fence.inside for position, fence in fenced.items()})
        cells = [
            np.array(arrays[position].ctypes.data, np.uintp) if position in arrays else np.array(value)
            for position, value in enumerate(args)
        ]
        self.walk(blocks, threads, (ctypes.c_void_p * len(cells))(*(cell.ctypes.data for cell in cells)))
        for position, fence in fenced.items():
            fence.copy_back(f"{self.name} wrote outside argument {position}")


def _check(what, letter, value):
    dtype = np.dtype(letter.lower())
    if letter.islower():
        if type(value) is not dtype.type:
            raise TypeError(f"{what} must be a NumPy {dtype}, not {type(value).__name__}")
    elif not isinstance(value, DeviceArray) or value.dtype != dtype:
        raise TypeError(f"{what} must be a device array of {dtype}")
    elif not value.flags.c_contiguous:
        raise TypeError(f"{what} is not contiguous")


class _Fenced:
    """A copy of an array between margins of two rows, which show a stray write."""

    def __init__(self, array):
        self.array, self.margin = array, 2 * array.shape[-1] + 128
        self.whole = np.full(array.size + 2 * self.margin, MARGIN_VALUE, array.dtype)
        self.inside = self.whole[self.margin : self.margin + array.size].reshape(array.shape)
        self.inside[...] = array

    def copy_back(self, complaint):
        margins = np.concatenate([self.whole[: self.margin], self.whole[-self.margin :]])
        assert (margins == MARGIN_VALUE).all(), complaint
        self.array[...] = self.inside
