"""Checks that a GPU without f64 gives the answers of the CPU's direct solver. `scripts/test-swiftshader` runs this."""

import json
import subprocess
import sys
from typing import Any

PROBLEM = ["solve", "scripts/compilers/block.toml", "--set", "output.probes=[[0.4,0.5,0.6]]"]
# The changes to the problem, and the solver's flags on the GPU.
CASES = {
    "steady": ([], ["--solver", "cg"]),
    "convection": (["--set", "equation.velocity=[5,2,0]"], ["--solver", "bicgstab"]),
    "harmonic": (["--set", "harmonic.frequency=1"], ["--solver", "gmres"]),
    "transient": (["--set", "time={points=[0,0.1],steps=3}"], []),
    "nonlinear": (["--set", "equation.lambda='1+20*u'"], []),
}
# This is below the precision of f32, so the correction in f64 on the host must work too.
TOLERANCE = 1e-8


def report(*arguments: str) -> Any:
    done = subprocess.run([sys.argv[1], *arguments, "--json"], stdout=subprocess.PIPE, check=True, timeout=600)
    return json.loads(done.stdout)


def probed(solved: Any) -> complex:
    u = solved["probes"][0]["u"]
    return complex(u["sin"], u["cos"]) if isinstance(u, dict) else complex(u)


def main() -> None:
    adapters = report("devices")["adapters"]
    if not adapters or any(adapter["f64"] for adapter in adapters):
        sys.exit(f"there must be an adapter, and none with f64: {adapters}")
    for name, (changes, flags) in CASES.items():
        problem = [*PROBLEM, *changes, "--set", "solver.tolerance=1e-11"]
        exact = report(*problem, "--device", "cpu", "--solver", "direct", "--set", "solver.preconditioner=auto")
        found = report(*problem, "--device", "gpu", *flags)
        solver = found["solver"]
        error = abs(probed(found) / probed(exact) - 1)
        print(f"{name}: {solver['device']}, {solver['precision']}, error {error:.1e}")
        if (solver["device"], solver["precision"]) != ("gpu", "mixed") or not error < TOLERANCE:
            sys.exit(f"{name}: it must be solved on the GPU in mixed precision, to within {TOLERANCE}")


if __name__ == "__main__":
    main()
