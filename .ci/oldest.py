"""Print each run-time dependency, pinned to its lower bound, as constraints for pip."""

import re
import sys
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parent.parent / "pyproject.toml").read_text("utf-8"))
for requirement in project["project"]["dependencies"]:
    sys.stdout.write(re.sub(r">=([0-9.]+)(,<[0-9.]+)?", r"==\1", requirement, count=1) + "\n")
