"""The tests under this Python, with the lowest libraries that we declare or with the newest.

python tests/trials/versions.py lowest|newest [what to pass to pytest]
"""

import subprocess
import sys
import tomllib
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]


def requirements(which):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = project["optional-dependencies"]
    declared = [*project["dependencies"], *extras["plot"], *extras["records"]]
    return {"lowest": [line.replace(">=", "==") for line in declared], "newest": []}[which]


def main(which, *for_pytest):
    folder = ROOT / f".venv-{which}"
    venv.create(folder, clear=True, symlinks=True, with_pip=True)
    for words in (
        ["pip", "install", "-q", "--no-compile", "-e", ".[records,test]", *requirements(which)],
        ["pytest", "-q", *(for_pytest or ["-n", "3"])],
    ):
        if status := subprocess.run([folder / "bin" / "python", "-m", *words], cwd=ROOT).returncode:
            sys.exit(status)


if __name__ == "__main__":
    main(*sys.argv[1:])
