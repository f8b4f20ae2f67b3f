"""Run the tests with the oldest release of each dependency that pyproject.toml allows.

python scripts/test_lowest.py FOLDER [PYTEST ARGUMENTS]
"""

import os
import re
import subprocess
import sys
import tomllib
import venv
from pathlib import Path

ROOT = Path(__file__).parents[1]


def pin_lowest(requirement: str) -> str:
    """Return `av>=18.1.1,<19` as `av==18.1.1`."""
    if not (bound := re.match(r"([\w.-]+)>=([\w.]+)", requirement)):
        sys.exit(f"error: {requirement} has no lower bound")
    return f"{bound[1]}=={bound[2]}"


def main(folder: str, *arguments: str) -> int:
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    requirements = project["dependencies"] + project["optional-dependencies"]["mpich"]
    pins = [pin_lowest(each) for each in requirements if ";" not in each]  # a marker only caps one platform's release
    place = Path(folder).absolute()
    python = place / "bin" / "python"
    if not python.exists():
        venv.create(place, with_pip=True)
    install = ["pip", "install", "--quiet", "--disable-pip-version-check", "--only-binary=:all:"]
    subprocess.run([python, "-m", *install, *pins, "--editable", f"{ROOT}[test]"], check=True)
    environment = os.environ | {
        "PATH": f"{python.parent}{os.pathsep}{os.environ['PATH']}",
        "NUMBA_CACHE_DIR": str(place / "loops"),  # another numba would replace the checkout's compiled loops
    }
    return subprocess.run([python, "-m", "pytest", *arguments], cwd=ROOT, env=environment).returncode


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
