"""Builds CUDA source for a named architecture, which needs no GPU, and reports what each kernel uses."""

import importlib
import re
from dataclasses import dataclass

from gpu_kernels.cuda import OPTIONS
from gpu_kernels.interface import BackendUnavailable, BuildFailed

ARCHITECTURES = (75, 80, 90, 120)

# What CuPy adds to the launcher's options.
_CUPY_OPTIONS = ("-ftz=true", "--device-as-default-execution-space")
_FLOAT64_INSTRUCTION = re.compile(r"^\s*(?:@!?%\w+\s+)?([a-z][\w.]*\.f64[\w.]*)\s", re.MULTILINE)


@dataclass(frozen=True)
class Usage:
    """The resources that one kernel takes on a GPU thread."""

    registers: int
    spilled_bytes: int  # stores, by the kernel and the functions that it calls
    stack_bytes: int  # arrays in local memory, and spills


@dataclass(frozen=True)
class Build:
    """What NVRTC made of a source: each kernel's resources, and the PTX assembly."""

    kernels: dict[str, Usage]
    ptx: str

    @property
    def float64_instructions(self) -> set[str]:
        """The kinds of float64 instruction in the assembly. A float32 build should have none."""
        return set(_FLOAT64_INSTRUCTION.findall(self.ptx))


def compile_for(code: str, architecture: int) -> Build:
    """Compiles assembled source for an architecture, such as 80 for sm_80."""
    try:
        nvrtc = importlib.import_module("cupy").cuda.nvrtc
        supported = nvrtc.getSupportedArchs()
    except (ImportError, RuntimeError, OSError) as error:
        raise BackendUnavailable(f"NVRTC cannot be loaded through CuPy: {error}") from None
    if architecture not in supported:
        raise BackendUnavailable(f"this NVRTC does not build for sm_{architecture}")
    program = nvrtc.createProgram(code, "kernels.cu", (), ())
    try:
        nvrtc.compileProgram(
            program, (*OPTIONS, *_CUPY_OPTIONS, f"-arch=sm_{architecture}", "--ptxas-options=-v")
        )
        return Build(_usage(nvrtc.getProgramLog(program)), nvrtc.getPTX(program).decode())
    except nvrtc.NVRTCError:
        raise BuildFailed(f"NVRTC failed: {nvrtc.getProgramLog(program)}") from None
    finally:
        nvrtc.destroyProgram(program)


def _usage(log: str) -> dict[str, Usage]:
    def numbers(pattern: str, text: str) -> list[int]:
        if not (found := re.findall(pattern, text)):
            raise BuildFailed(f"ptxas did not report {pattern!r}: {text}")
        return [int(number) for number in found]

    return {
        report.partition("'")[0]: Usage(
            registers=max(numbers(r"Used (\d+) registers", report)),
            spilled_bytes=sum(numbers(r"(\d+) bytes spill stores", report)),
            stack_bytes=max(numbers(r"(\d+) bytes stack frame", report)),
        )
        for report in log.split("Compiling entry function '")[1:]
    }
