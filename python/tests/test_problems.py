import json
import subprocess
import sys
from pathlib import Path

import meshio
import numpy as np
import pytest
import wgfem

UNIT = {"points": [0, 1], "cells": 4}
ROD = {"mesh": {"x": UNIT}, "equation": {"f": 2}, "boundary": [{"dirichlet": 0}]}
WARMING = {"mesh": {"x": UNIT}, "equation": {"sigma": 1, "f": 2}, "time": {"points": [0, 1], "steps": 4, "initial": 0}}
SQUARE = np.array([[1, 1], [0, 0], [1, 0], [0, 1]])
HALVES = np.array([[1, 2, 0], [1, 0, 3]])


def test_a_dict_takes_numpy_values_and_overrides():
    problem = ROD | {"title": 'a "rod"\n\U0001f525', "parameters": {"n": np.int64(4)}, "time": None}
    solution = wgfem.solve(problem, set={"mesh.x.points": np.array([0.0, 2.0]), "discretization.order": 2})
    x = solution.points[:, 0]
    assert np.allclose(solution.u, x * (2 - x)) and solution.report["title"] == problem["title"]
    assert solution.probe([0.5])["grad"] == pytest.approx([1])
    assert np.allclose(solution.field("flux")[:, 0], 2 * x - 2)


def test_the_command_reports_the_same(examples, tmp_path):
    command = [Path(sys.executable).with_name("wgfem"), "solve", examples / "coax.toml", "--json", "--no-check"]
    printed = json.loads(subprocess.run(command, check=True, capture_output=True, cwd=tmp_path).stdout)
    assert printed | {"seconds": 0} == wgfem.solve(examples / "coax.toml").report | {"seconds": 0}
    assert subprocess.run([command[0], "solve", "absent.toml"], capture_output=True).returncode == 2


def test_error_bars_come_on_request():
    assert "accuracy" not in wgfem.solve(ROD).report
    checked = wgfem.solve(ROD, set={"accuracy.check": True}).report
    error = 1 / 6 - checked["integral"]
    assert error < checked["accuracy"]["errors"]["integral"] < 10 * error
    refined = wgfem.solve(ROD | {"accuracy": {"tolerance": "0.01%", "of": ["integral"]}}).report
    assert refined["accuracy"]["reached"] and refined["integral"] == pytest.approx(1 / 6, rel=1e-4)


def test_complex_numbers_go_in_and_come_out():
    problem = ROD | {
        "harmonic": {"omega": 1},
        "equation": {"lambda": 1 + 1j, "f": 4j},
        "field": {"d": {"value": "2*u"}},
    }
    solution = wgfem.solve(problem)
    x = solution.points[:, 0]
    assert np.allclose(solution.u, (1 + 1j) * x * (1 - x)) and np.allclose(solution.field("d"), 2 * solution.u)
    assert solution.probe(0.5)["u"] == pytest.approx(0.25 + 0.25j)


def test_arrays_keep_their_order_and_name_regions_and_boundaries():
    mesh = wgfem.Mesh(SQUARE, HALVES, {"lower": np.array([True, False])}, {"left": [[1, 3]], "right": [[2, 0]]})
    problem = {
        "mesh": {"scale": 2},
        "boundary": [{"on": "left", "dirichlet": 0}, {"on": "right", "neumann": 3}],
        "result": {"area": {"integral": 1, "over": "lower"}},
    }
    solution = wgfem.solve(problem, mesh=mesh)
    assert np.array_equal(solution.points, 2 * SQUARE) and np.allclose(solution.u, 6 * SQUARE[:, 0])
    assert solution.report["results"]["area"] == pytest.approx(2)
    assert wgfem.solve(problem | {"mesh": None}, mesh=mesh).u.max() == pytest.approx(3)
    assert wgfem.solve(problem, mesh=mesh, set={"mesh.refine": 2}).report["cells"] == 32


@pytest.mark.parametrize("name", ["coax", "heat-sink"])
def test_meshio_gives_what_the_file_gives(examples, name):
    problem = examples / f"{name}.toml"
    expected = wgfem.solve(problem)
    found = wgfem.solve(problem, mesh=meshio.read(examples.parent / f"meshes/{name}.msh"))
    assert np.array_equal(found.points, expected.points) and np.allclose(found.u, expected.u, rtol=1e-6)
    assert found.report["fluxes"].keys() == expected.report["fluxes"].keys()


@pytest.mark.parametrize("shape", ["tet", "hex"])
def test_curved_cells_are_in_meshios_order(shape, tmp_path):
    problem = {"mesh": {"x": UNIT, "y": UNIT, "z": UNIT, "shape": shape}, "discretization": {"order": 2}}
    problem |= {"equation": {"f": -2}, "boundary": [{"dirichlet": "x^2"}]}
    wgfem.solve(problem).write(tmp_path / "u.vtu")
    solution = wgfem.solve(problem, mesh=meshio.read(tmp_path / "u.vtu"))
    assert np.allclose(solution.u, solution.points[:, 0] ** 2, atol=1e-7)


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        ((SQUARE, [[0, 1, 4]]), "has the node 4"),
        ((SQUARE, [[0, 1, -1]]), "holds -1"),
        ((SQUARE, [[0, 1, 2**32]]), "out of range"),
        ((SQUARE, HALVES * 1.0), "integers"),
        ((SQUARE, [[0, 1, 2], [0, 1]]), "not an array"),
        ((SQUARE, [[0, 1, 1]]), "element 0"),
        ((SQUARE, np.zeros((0, 3), int)), "no cells"),
        ((SQUARE, {"polygon": HALVES}), "not supported"),
        ((SQUARE.T, HALVES), "shape"),
        ((SQUARE * np.nan, HALVES), "finite"),
        ((SQUARE * 1j, HALVES), "real numbers"),
        ((SQUARE, HALVES, {"core": [2]}), "core"),
        ((SQUARE, HALVES, None, {"left": [1, 3]}), "left"),
    ],
)
def test_bad_meshes_are_explained(arguments, said):
    with pytest.raises(wgfem.InputError, match=said):
        wgfem.solve({"boundary": [{"dirichlet": 0}]}, mesh=wgfem.Mesh(*arguments))


def test_failures_have_kinds_and_name_keys(tmp_path):
    with pytest.raises(wgfem.InputError, match=r"^problem: equation\.lamda"):
        wgfem.solve({"equation": {"lamda": 1}})
    with pytest.raises(wgfem.InputError, match=r"equation\.f: a function"):
        wgfem.solve({"equation": {"f": lambda x: x}})
    with pytest.raises(wgfem.NoSolution):
        wgfem.solve(ROD, set={"solver": {"method": "cg", "preconditioner": "none", "max_iterations": 1}})
    with pytest.raises(wgfem.OutputError):
        wgfem.solve(ROD).write(tmp_path / "absent/u.vtu")
    with pytest.raises(wgfem.InputError, match="probe"):
        wgfem.solve(ROD).probe([np.nan])


def test_a_transient_calls_back_and_writes_its_series(tmp_path):
    steps = []
    problem = WARMING | {"output": {"probes": [[0.5]]}, "result": {"heat": {"integral": "u"}}}
    wgfem.solve(problem, callback=steps.append, outputs=tmp_path / "history.csv")
    assert [(step.number, step.time, step.is_last) for step in steps] == [(n, n / 4, n == 4) for n in range(5)]
    for step in steps:
        assert np.allclose([*step.u, step.probes[0]["u"], step.results["heat"]], 2 * step.time)
    assert len((tmp_path / "history.csv").read_text().splitlines()) == 6


def test_an_exception_in_the_callback_ends_the_run():
    with pytest.raises(ZeroDivisionError):
        wgfem.solve(WARMING, callback=lambda step: 1 / (step.number - 2))


def test_modes_are_arrays():
    solution = wgfem.solve(ROD | {"equation": {}, "modes": {"count": 2}}, set={"mesh.x.cells": 16})
    assert np.allclose(abs(solution.modes), abs(np.sin(np.pi * np.outer([1, 2], solution.points))), atol=1e-6)
    assert wgfem.solve(ROD).modes.shape == (0, 5)


def test_magnetics_in_space_has_fields_at_the_vertices():
    mesh = {"x": UNIT, "y": UNIT, "z": UNIT, "shape": "tet"}
    solution = wgfem.solve({"mesh": mesh, "magnetics": {}, "boundary": [{"applied": [0, 3, 4]}]})
    assert solution.points.shape == (125, 3) and np.allclose(solution.u, 5)
    assert np.allclose(solution.field("B"), [0, 3, 4], atol=1e-5)
    with pytest.raises(wgfem.InputError, match="no field `b`"):
        solution.field("b")


def test_a_solution_draws_and_prints_itself():
    solution = wgfem.solve(ROD)
    assert solution._repr_png_().startswith(b"\x89PNG") and "true residual" in str(solution)


def test_a_dotted_key_keeps_its_section_and_a_dict_replaces_it():
    problem = ROD | {"equation": {"lambda": 4, "f": 2}}
    assert wgfem.solve(problem, set={"equation.f": 8}).probe([0.5])["u"] == pytest.approx(0.25)
    assert wgfem.solve(problem, set={"equation": {"f": 8}}).probe([0.5])["u"] == pytest.approx(1)
