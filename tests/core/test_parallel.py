"""Work on the other cores gives what it gives here."""

import subprocess
import sys

import pytest

from bayesmev._core.parallel import usable_cores

PROGRAM = """
import os
from bayesmev._core.parallel import forking, run_all

here = os.getpid()

def work(task):
    if task() == 2 and os.getpid() != here and {dies}:
        os._exit(1)
    return task() ** 2, os.getpid() != here

tasks = [lambda k=k: k for k in range(4)]
assert not any(apart for _, apart in run_all(work, tasks, forks=True))
with forking():
    found = run_all(work, tasks, forks=True)
assert [square for square, _ in found] == [0, 1, 4, 9]
assert found[2][1] != {dies}
"""


@pytest.mark.skipif(sys.platform != "linux" or usable_cores() < 2, reason="It forks on Linux only")
@pytest.mark.parametrize("dies", [False, True])
def test_forks_only_when_allowed_and_loses_nothing(dies):
    subprocess.run([sys.executable, "-c", PROGRAM.format(dies=dies)], check=True)
