"""Joins a model's source and the headers that it includes into one text that compiles by itself."""

import re
from collections.abc import Iterator
from functools import cache
from importlib.resources import files

from gpu_kernels.interface import BuildFailed
from gpu_kernels.signatures import ENTRY_POINT

MOST_VECTORS = 8
PACKING = '#include "packing.cuh"\n'  # a source for `assemble`

_INCLUDE = re.compile(r'\s*#\s*include\s+"(\w+)\.cuh"')
_CONDITIONAL = re.compile(r"\s*#\s*(if|el|endif)")


def assemble(model_source: str, target: str, precision: int, vectors: int = 1) -> str:
    """The whole source for `target`, "cuda" or "native". Only a CPU has any use for `vectors`."""
    if target not in ("cuda", "native") or precision not in (32, 64) or not 1 <= vectors <= MOST_VECTORS:
        raise ValueError(f"no such build: {target}, precision {precision}, {vectors} vectors")
    defines = [f"#define RS_PRECISION {precision}", f"#define RS_CUDA {int(target == 'cuda')}"]
    defines.append(f"#define RS_VECTORS {vectors if target == 'native' else 1}")
    return "\n".join([*defines, *_expanded(model_source, target, [set()]), ""])


def only_kernel(source: str, kernel: str) -> str:
    """Assembled source with the other entry points made unused functions, which a compiler skips."""
    return ENTRY_POINT.sub(
        lambda found: found[0] if found[1] == kernel else found[0].replace("RS_KERNEL", "static inline"),
        source,
    )


def _expanded(text: str, target: str, included: list[set[str]]) -> Iterator[str]:
    """`included` holds the headers seen so far, a set for each open #if: its branch may not be taken."""
    for line in text.splitlines():
        if conditional := _CONDITIONAL.match(line):
            if conditional[1] != "if":
                included.pop()
            if conditional[1] != "endif":
                included.append(set())
        if include := _INCLUDE.match(line):
            name = include[1]
            if not any(name in names for names in included):
                included[-1].add(name)
                guard = f"RS_INCLUDED_{name.upper()}"
                yield from (f"#ifndef {guard}", f"#define {guard}")
                yield from _expanded(_header(name, target), target, included)
                yield f"#endif  // {name}.cuh"
        elif line.strip() != "#pragma once":
            yield line


@cache
def _header(name: str, target: str) -> str:
    shared = files("gpu_kernels") / "cuh"
    for folder in (shared / target, shared):
        if (header := folder / f"{name}.cuh").is_file():
            return header.read_text(encoding="utf-8")
    raise BuildFailed(f"the header {name}.cuh is missing; reinstall regimescan")
