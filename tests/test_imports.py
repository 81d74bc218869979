"""Imports run one way, also those inside functions."""

import ast
import graphlib
from pathlib import Path

ROOT = Path(__file__).parents[1]
# Each may import only those before it.
ORDER = [
    "gpu_kernels",
    "fallback_cpu",
    *(
        f"scan._{name}"
        for name in "errors model codegen integrate classify store run plot analysis explorer cli".split()  # noqa: SIM905
    ),
]
FILES = {
    ".".join(file.relative_to(ROOT).with_suffix("").parts): file
    for folder in ("gpu_kernels", "fallback_cpu", "scan")
    for file in (ROOT / folder).rglob("*.py")
    if not file.name.startswith("__")
}


def imported_by(file):
    for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{file} has a relative import"
            yield from (node.module, *(f"{node.module}.{alias.name}" for alias in node.names))


IMPORTS = {module: set(imported_by(file)) & FILES.keys() for module, file in FILES.items()}


def rank(module):
    [position] = [k for k, package in enumerate(ORDER) if f"{module}.".startswith(f"{package}.")]
    return position


def test_a_package_imports_only_those_before_it():
    pairs = [(module, other) for module, others in IMPORTS.items() for other in others]
    assert len(pairs) > 1000
    assert [(module, other) for module, other in pairs if rank(other) > rank(module)] == []


def test_no_modules_import_each_other_in_a_circle():
    assert set(graphlib.TopologicalSorter(IMPORTS).static_order()) == FILES.keys()


def test_every_package_has_tests_and_quick_ones():
    quick = (ROOT / "tests" / "quick.txt").read_text().split()
    for package in (ROOT / "scan").glob("_*/__init__.py"):
        assert any(path.startswith(f"tests/{package.parent.name[1:]}") for path in quick), package
