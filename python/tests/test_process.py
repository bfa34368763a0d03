"""What needs a process of its own. Each would hang if it failed, so each has a time limit."""

import os
import subprocess
import sys

PRELUDE = """
import os, signal, threading, wgfem
def warming(steps):
    return {"mesh": {"x": {"points": [0, 1], "cells": 2000}}, "equation": {"sigma": "1 + u^2", "f": "sin(t)"},
            "time": {"points": [0, steps], "steps": steps, "initial": 0}}
"""


def run(script, **environment):
    words = [sys.executable, "-c", PRELUDE + script]
    done = subprocess.run(words, env=os.environ | environment, capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


def test_ctrl_c_ends_a_solve_while_other_threads_run():
    # With one worker, the second solve can start only when the first has really ended.
    script = """
signal.signal(signal.SIGINT, signal.default_int_handler)
solve = wgfem.solve
threading.Timer(0.5, signal.raise_signal, [signal.SIGINT]).start()
try:
    solve(warming(10_000_000))
except KeyboardInterrupt:
    print(solve(warming(2)).time)
"""
    assert run(script, RAYON_NUM_THREADS="1") == "2.0"


def test_a_callback_can_probe_and_solve_with_one_worker():
    script = "wgfem.solve(warming(1), callback=lambda step: print(step.probe(0.5)['at'], wgfem.solve(warming(2)).time))"
    assert run(script, RAYON_NUM_THREADS="1").splitlines() == ["[0.5] 2.0"] * 2


def test_a_forked_child_can_solve():
    script = """
import multiprocessing
def end(steps):
    return wgfem.solve(warming(steps)).time
end(1)
with multiprocessing.get_context("fork").Pool(1) as pool:
    print(pool.map(end, [2, 3]))
"""
    assert run(script) == "[2.0, 3.0]"


def test_callbacks_can_wait_for_one_another():
    script = """
from concurrent.futures import ThreadPoolExecutor
barrier = threading.Barrier(4)
def end(_):
    return wgfem.solve(warming(3), callback=lambda step: (barrier.wait(60), step.probe(0.5))).time
print(list(ThreadPoolExecutor(4).map(end, range(4))))
"""
    for workers in "1", "2":
        assert run(script, RAYON_NUM_THREADS=workers) == "[3.0, 3.0, 3.0, 3.0]"


def test_first_probes_can_come_from_several_threads():
    script = """
from concurrent.futures import ThreadPoolExecutor
axis = {"points": [0, 1], "cells": 100}
problem = {"mesh": {"x": axis, "y": axis, "shape": "triangle"}, "boundary": [{"dirichlet": "x"}]}
for _ in range(20):
    probes = ThreadPoolExecutor(8).map(wgfem.solve(problem).probe, [[0.25, 0.5]] * 16)
    assert all(abs(probe["u"] - 0.25) < 1e-5 for probe in probes)
"""
    run(script, RAYON_NUM_THREADS="2")
