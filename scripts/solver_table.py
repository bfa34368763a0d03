#!/usr/bin/env python3
"""Measures the direct-against-iterative tables of docs/solvers.md and writes them into that page."""
import json
import subprocess
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
PAGE = ROOT / "docs" / "solvers.md"
BEGIN, END = "<!-- tables begin -->", "<!-- tables end -->"
# omega, lambda, sigma, chi
SETTINGS = [
    ("1e-4", "8e5", "0", "8.81e-12"),
    ("1e-4", "1e2", "1e8", "1e-10"),
    ("1e3", "1e2", "1e8", "8.81e-12"),
    ("1e3", "8e5", "1e4", "1e-10"),
    ("1e6", "1e2", "0", "1e-10"),
    ("1e6", "8e5", "1e8", "1e-10"),
    ("1e8", "1e2", "0", "1e-10"),
    ("1e9", "8e5", "0", "8.81e-12"),
    ("1e9", "1e2", "1e8", "1e-10"),
    ("1e9", "1e2", "0", "1e-10"),
]
ITERATIVE = ["cocg jacobi", "cocg amg", "bicgstab ilu", "los ilu", "auto"]
# Cells along each axis, and the contenders. At 50,000 nodes a profile takes minutes.
SIZES = {9: ["direct", "profile-lu", *ITERATIVE], 36: ["direct", *ITERATIVE]}


def measure(cells: int, setting: tuple[str, ...], contender: str) -> str:
    keys = ["parameters.cells", "harmonic.omega", "parameters.lambda", "parameters.sigma", "parameters.chi"]
    method, _, preconditioner = contender.partition(" ")
    command = [ROOT / "target" / "release" / "wgfem", "compare", ROOT / "benches" / "harmonic-range.toml", "--json"]
    command += ["--solver", method, "--preconditioner", preconditioner or "auto", "--device", "cpu", "--timeout", "20"]
    command += [f"--set={key}={value}" for key, value in zip(keys, [cells, *setting])]
    run = json.loads(subprocess.run(command, capture_output=True, check=False).stdout)["runs"][0]
    if not run["converged"]:
        return "-"
    milliseconds = 1000 * (run["seconds"]["setup"] + run["seconds"]["solve"])
    iterations = run["solver"]["iterations"]
    detail = run["solver"]["method"] if method == "auto" else iterations
    return f"{milliseconds:.{int(milliseconds < 10)}f}" + (f" ({detail})" if detail else "")


def table(cells: int, contenders: list[str]) -> str:
    header = ["omega", "lambda", "sigma", "chi", *(name.replace(" ", " + ") for name in contenders)]
    rows = [[*setting, *(measure(cells, setting, name) for name in contenders)] for setting in SETTINGS]
    lines = ["| " + " | ".join(row) + " |" for row in [header, ["---"] * len(header), *rows]]
    return f"### {(cells + 1) ** 3:,} nodes\n\n" + "\n".join(lines)


def main() -> None:
    subprocess.run(["cargo", "build", "--release"], cwd=ROOT, check=True)
    tables = "\n\n".join(table(cells, contenders) for cells, contenders in SIZES.items())
    text = PAGE.read_text()
    PAGE.write_text(f"{text[:text.index(BEGIN)]}{BEGIN}\n\n{tables}\n\n{text[text.index(END):]}")


main()
