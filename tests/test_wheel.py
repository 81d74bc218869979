import os
import subprocess
import sys
import zipfile
from pathlib import Path


def test_a_wheel_holds_the_catalogue_and_the_kernels(tmp_path):
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path]
    subprocess.run(build, cwd=Path(__file__).parents[1], check=True)
    [wheel] = tmp_path.glob("*.whl")
    zipfile.ZipFile(wheel).extractall(tmp_path / "site")
    script = (
        "import fallback_cpu, gpu_kernels, scan\n"
        "print(int(scan.run('ricker', params={'r': 2.3}, backend='native').period))\n"
        "for package in (scan, gpu_kernels, fallback_cpu): print(package.__file__)"
    )
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
    output = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, env=environment, text=True)
    period, *files = output.splitlines()
    assert period == "2"
    assert [Path(file).is_relative_to(tmp_path) for file in files] == [True] * 3
