"""Measures regimescan, and prints Markdown tables. Run it on an idle machine."""

import argparse
import importlib.metadata
import platform
from contextlib import suppress

from benchmarks import accuracy, comparison, curves, explorer, gpu, scans, settings
from benchmarks.timing import Effort, cores
from benchmarks.workloads import WORKLOADS
from fallback_cpu.native import NativeBackend

SECTIONS = {
    "labels": accuracy.labels,
    "settings": settings.settings,
    "peers": comparison.against_peers,
    "avx2": comparison.against_peers_with_avx2,
    "peak": comparison.against_peak,
    "workers": scans.workers,
    "overhead": scans.overhead,
    "numpy": scans.numpy_backend,
    "startup": scans.startup,
    "curves": curves.curves,
    "auto": curves.against_auto,
    "explorer": explorer.pictures,
    "precision": scans.precision,
    "registers": gpu.registers,
    "gpu": gpu.speed,
    "scale": scans.scale,
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(SECTIONS)}; by default all")
    parser.add_argument("--quick", action="store_true", help="tiny sizes: checks that it runs, not how fast")
    parser.add_argument("--model", action="append", choices=WORKLOADS, help="only this workload; repeatable")
    parser.add_argument("--repeats", type=int, default=3, help="take the best of so many runs")
    parser.add_argument(
        "--against", metavar="COMMIT", help="in `settings`, also run this commit, by default and quick"
    )
    options = parser.parse_args()
    if unknown := set(options.sections) - set(SECTIONS):
        parser.error(f"no section {', '.join(unknown)}; choose from {', '.join(SECTIONS)}")
    effort = Effort(
        options.quick,
        1 if options.quick else options.repeats,
        tuple(options.model or WORKLOADS),
        options.against,
    )

    versions = [f"Python {platform.python_version()}"]
    for package in ("regimescan", "numpy", "scipy", "numba", "jax", "pynamicalsys", "heyoka"):
        with suppress(importlib.metadata.PackageNotFoundError):
            versions.append(f"{package} {importlib.metadata.version(package)}")
    print(f"{NativeBackend().describe()}, {cores()} cores. {', '.join(versions)}.", flush=True)
    if options.quick:
        print("These sizes are too small for the figures to mean anything.")
    for name in options.sections or SECTIONS:
        SECTIONS[name](effort)


if __name__ == "__main__":
    main()
