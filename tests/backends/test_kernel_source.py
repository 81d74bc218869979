"""Assembling source, and reading its signatures."""

import re
from pathlib import Path

import pytest

import gpu_kernels
from gpu_kernels import source
from gpu_kernels.interface import BuildFailed
from gpu_kernels.signatures import Signatures


@pytest.fixture
def expand(monkeypatch):
    headers = {"a": "#pragma once\nA", "b": '#include "a.cuh"\nB'}
    monkeypatch.setattr(source, "_header", lambda name, target: headers[name])
    return lambda *lines: "".join(
        line for line in source.assemble("\n".join(lines), "cuda", 64).splitlines() if line[0] != "#"
    )


def test_a_header_is_inlined_once(expand):
    assert expand('#include "b.cuh"', '#include "a.cuh"', "#if X", '#include "b.cuh"', "#endif") == "AB"


def test_a_header_in_a_branch_is_inlined_again_after_it(expand):
    lines = ["#if X", '#include "a.cuh"', "#else", '#include "b.cuh"', "#endif", '#include "a.cuh"']
    assert expand(*lines) == "AABA"


def test_each_target_gets_its_own_lanes_and_no_includes():
    cuda, native = (source.assemble('#include "lanes.cuh"', target, 32, 4) for target in ("cuda", "native"))
    assert "threadIdx" in cuda and "vector_size" not in cuda
    assert "vector_size" in native and "threadIdx" not in native
    assert "#include" not in cuda + native


def test_a_missing_header_is_named():
    with pytest.raises(BuildFailed, match=r"absent\.cuh"):
        source.assemble('#include "absent.cuh"', "native", 64)


def test_signatures_span_lines_and_skip_comments():
    text = """// RS_KERNEL void old(int count)
    RS_KERNEL void step(int count, const Scalar *in,  // (rows, count)
                        Scalar* __restrict__ out, const Scalar h) {}"""
    signatures = Signatures(text, 32)
    assert list(signatures) == ["step"]
    assert [p.type for p in signatures["step"].parameters] == ["int", "const Scalar*", "Scalar*", "Scalar"]


@pytest.mark.parametrize("parameters", ["int count, long n", "int count, int* n", "Scalar* x, int count"])
def test_other_parameters_are_refused(parameters):
    with pytest.raises(BuildFailed):
        Signatures(f"RS_KERNEL void step({parameters}) {{}}", 64)


def test_every_lambda_that_captures_is_inlined():
    text = "".join(file.read_text() for file in (Path(gpu_kernels.__file__).parent / "cuh").glob("*.cuh"))
    lambdas = re.findall(r"\[&\]\([^)]*\) (\S+)", text)
    assert set(lambdas) == {"RS_LAMBDA"}
