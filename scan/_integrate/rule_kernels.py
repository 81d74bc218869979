"""Runs functions of one point over arrays of records: as generated kernels, or on NumPy as they stand."""

import threading
import time
from collections.abc import Callable, Sequence
from operator import attrgetter
from typing import Any

import numpy as np

from gpu_kernels.arrays import Floats
from gpu_kernels.interface import Module
from gpu_kernels.layout import Field, Record, field_of
from scan._codegen.program import Program
from scan._codegen.rules.cpp import RuleKernel, print_rules
from scan._codegen.rules.signature import Specialisation, call, record_types
from scan._integrate.backends import built_for
from scan._integrate.device import Device, RecordArray

_NUMBERS_AT_ONCE = 2**19  # of the records, on NumPy, so that temporaries stay in the cache
_tracing = threading.Lock()


class RuleKernels:
    """Takes functions as scan/_codegen/rules/signature.py describes them, and builds each on first use."""

    def __init__(
        self, program: Program, device: Device, groups: Sequence[Sequence[Callable[..., Any]]] = ()
    ) -> None:
        """The functions in each of the `groups` are needed together, and one build for them saves time."""
        self._device, self._groups = device, [[*map(Specialisation, group)] for group in groups]
        self._built: dict[Specialisation, tuple[Module, RuleKernel]] = built_for(
            program, device.backend, device.precision
        ).setdefault("rules", {})

    def update(
        self, function: Callable[..., None], shared: object, *records: RecordArray[Any], **keywords: int
    ) -> None:
        """Runs a function that only assigns to its records."""
        taken, _ = record_types(function)
        if tuple(array.layout.record for array in records[: len(taken)]) != taken:
            raise TypeError(f"{function.__name__} takes {', '.join(record.__name__ for record in taken)}")
        monitor, specialisation = self._device.monitor, Specialisation(function, tuple(keywords.items()))
        monitor.check()
        run = self._launch if self._device.backend.compiles else self._run_in_numpy
        monitor.spend(run(specialisation, shared, records))

    def compute(
        self, function: Callable[..., Record], shared: object, *records: RecordArray[Any], **keywords: int
    ) -> RecordArray[Record]:
        """Runs a function that returns a record."""
        returned: Any = record_types(function)[1]
        results: RecordArray[Record] = self._device.records(returned, len(records[0]))
        updating: Callable[..., Any] = function
        self.update(updating, shared, *records, results, **keywords)
        return results

    def _launch(
        self, specialisation: Specialisation, shared: object, records: Sequence[RecordArray[Any]]
    ) -> float:
        module, kernel = self._built.get(specialisation) or self._build(specialisation, shared)
        arrays = [each.array for each in records]
        if any(array.shape[0] < rows for array, rows in zip(arrays, kernel.rows, strict=True)):
            raise TypeError(f"{kernel.name} uses more rows than it was given")
        numbers = [float(attrgetter(path)(shared)) for path in kernel.numbers]
        return module.launch(kernel.name, len(records[0]), *arrays, *numbers)

    def _build(self, specialisation: Specialisation, shared: object) -> tuple[Module, RuleKernel]:
        device = self._device
        with _tracing:
            if specialisation not in self._built:
                specialisations = next(
                    (group for group in self._groups if specialisation in group), [specialisation]
                )
                source, kernels = print_rules(specialisations, shared, device.sizes)
                module = device.backend.load(source, device.precision, {})
                self._built |= {
                    each: (module, kernel) for each, kernel in zip(specialisations, kernels, strict=True)
                }
        return self._built[specialisation]

    def _run_in_numpy(
        self, specialisation: Specialisation, shared: object, records: Sequence[RecordArray[Any]]
    ) -> float:
        began = time.perf_counter()
        arrays = [self._device.download(each.array) for each in records]
        columns = max(1, _NUMBERS_AT_ONCE // sum(map(len, arrays)))
        for first in range(0, len(records[0]), columns):
            self._run_on_columns(
                specialisation, shared, [array[:, first : first + columns] for array in arrays]
            )
        return time.perf_counter() - began

    def _run_on_columns(
        self, specialisation: Specialisation, shared: object, arrays: Sequence[Floats]
    ) -> None:
        def read(argument: int, field: Field) -> Any:
            values = field_of(arrays[argument], field)
            values = values != 0 if field.is_boolean else values.view()
            values.flags.writeable = False  # a kernel would not see a change in place
            return values

        with np.errstate(all="ignore"):
            assignments = call(specialisation, shared, self._device.sizes, read)
            # A value may be a view of a field that is about to be overwritten.
            copies = [np.array(assignment.value) for assignment in assignments]
            for (argument, field, _), value in zip(assignments, copies, strict=True):
                field_of(arrays[argument], field)[...] = value
