"""Work that the command shares with forked copies of itself. Each case has a process of its own."""

import json
import os
import subprocess
import sys

import pytest

import retrodoe as rod

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")

JOBS = """
import multiprocessing, os, signal
from retrodoe import forks

parent = os.getpid()

def results(work):
    job = forks.Job(work, range(5))
    job.share()
    for copy in multiprocessing.active_children():  # so that the copy has the first turn
        copy.join()
    return job.results()

def killed(item):
    if os.getpid() != parent and item == 2:
        os.kill(os.getpid(), signal.SIGKILL)
    return item * 2

assert results(lambda item: (item, os.getpid() != parent)) == [(item, True) for item in range(5)]
assert results(killed) == [0, 2, 4, 6, 8]
try:
    results(lambda item: 1 / (item - 3))
except ZeroDivisionError:
    print("raised here")
"""


def python(*arguments):
    environment = os.environ | {"RETRODOE_THREADS": "2"}
    ran = subprocess.run([sys.executable, *arguments], capture_output=True, env=environment)
    complaints = [line for line in ran.stderr.splitlines() if b"compiling kernels" not in line]
    assert (ran.returncode, complaints) == (0, [])
    return ran.stdout.decode()


def test_copies_do_the_work_and_what_they_fail_at_is_done_again():
    assert python("-c", JOBS) == "raised here\n"


def test_the_command_s_r2_is_the_library_s(csv):
    printed = json.loads(python("-m", "retrodoe", "fit", csv, "y ~ a + g", "--json"))
    assert printed["r2"] == pytest.approx(rod.fit("y ~ a + g", csv).r2, abs=1e-9)


def test_kernels_are_compiled_ahead_for_the_types_that_a_default_fit_uses():
    code = """
import retrodoe as rod
from numba.core.sigutils import normalize_signature
from retrodoe.compiled import _late

rod.fit("wage ~ education + experience", rod.read("example:cps1988").head(300)).r2
print(*(kernel.signatures == [normalize_signature(types)[0]] for kernel, types in _late))
"""
    assert set(python("-c", code).split()) == {"True"}
