"""Times one scan with whichever regimescan is on the path, so that two commits can meet in one run."""

import json
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np

import fallback_cpu.native.module
import scan

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    model, axes, options, warm_axes, out = json.loads(sys.argv[1])
    fallback_cpu.native.module.BUILD_SECONDS = 0  # so that the small run makes every build
    scan.run(model, warm_axes, **options)
    with tempfile.TemporaryDirectory(prefix="regimescan-bench-") as folder:
        began = time.process_time()
        results = scan.run(model, axes, out=Path(folder, "scan.zarr"), **options)
        seconds = time.process_time() - began
        np.savez(out, seconds=seconds, **{name: values.values for name, values in results.items()})
