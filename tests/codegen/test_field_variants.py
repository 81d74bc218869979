"""A season's cheaper field must change no bit, since whether it is used depends on the other lanes."""

import numpy as np
import pytest

import scan
from scan._codegen.lowering import lower
from scan._codegen.printers.field_variants import find_variants
from scan._codegen.printers.statements import Hoisting
from scan._integrate.backends import open_backend
from scan._integrate.inputs import prepare
from scan._integrate.kernels import ModelKernels, Stepping
from scan._model.binding import Binding
from scan._model.load import load_model


def variants_of(model):
    program = lower(model._system)
    return find_variants(program, Hoisting(program))


def test_the_young_are_idle_outside_the_breeding_season():
    assert sorted(
        map(sorted, (variant.idle for variant in variants_of(load_model("donohue-specialist"))))
    ) == [
        [],
        [2],
        [2],
    ]


def test_a_zero_that_could_hide_a_failure_is_not_used():
    def model(loss):
        rates = {"A": "-0.1*A*exp(A)", "B": f"(exp(A)*A if t < 0.3 else 0) - {loss}"}
        events = [{"at": 0.3, "set": {"A": "A + B", "B": 0}}]
        return scan.Model.from_dict(kind="seasonal", state={"A": 1, "B": 0}, rates=rates, events=events)

    assert any(variant.idle for variant in variants_of(model("B*exp(-B*A)")))
    assert not any(
        variant.idle for variant in variants_of(model("B/(A + B)"))
    )  # 0/0 where the adults are gone


@pytest.mark.parametrize("tolerance", [None, 1e-5])
def test_a_neighbour_in_another_season_changes_no_bit(tolerance, monkeypatch):
    monkeypatch.setattr("fallback_cpu.native.module.BUILD_SECONDS", 0)
    binding = Binding(load_model("donohue-specialist"), ["tau1", "tau2"], {"e1": 0.02})
    program = lower(binding.system, controlled=bool(tolerance))
    kernels = ModelKernels(program, open_backend("native"), 64, Stepping(16 if tolerance else 0.5, tolerance))
    ends = []
    for tau1, tau2 in ([152, 152], [182, 182]), ([152, 335], [182, 335]):  # the second has no winter
        inputs = prepare(program, binding.points({"tau1": tau1, "tau2": tau2}, 2))
        batch = kernels.start(inputs.parameters, inputs.state)
        kernels.measure(batch, np.ones((program.active, 2)), 5)
        end = batch.runs.download()
        ends.append([*end.state[:, 0], *end.tangent[:, 0]])
    assert ends[0] == ends[1] and np.isfinite(ends).all()
