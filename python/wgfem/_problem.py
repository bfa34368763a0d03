"""Problems from files and dicts."""

import json
import os
import re
from collections.abc import Callable, Iterable, Mapping
from numbers import Complex, Real
from typing import Any

import numpy as np

from . import _native
from ._errors import InputError
from ._mesh import Mesh
from ._solution import Solution, Step

_Path = str | os.PathLike[str]

# Deeper than any problem, so this ends a dict that holds itself.
_DEEPEST = 32
# In these, a complex number multiplies the phasor. Everywhere else it is one.
_COEFFICIENTS = ("lambda", "gamma")


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False).replace("\x7f", r"\u007f")


def _key(key: object) -> str:
    return str(key) if re.fullmatch(r"[A-Za-z0-9_-]+", str(key)) else _quoted(str(key))


def _entries(table: Mapping[Any, object], path: tuple[str, ...]) -> list[str]:
    """A key whose value is None is left out."""
    return [f"{_key(key)} = {_toml(value, (*path, str(key)))}" for key, value in table.items() if value is not None]


def _toml(value: object, path: tuple[str, ...]) -> str:
    if len(path) > _DEEPEST:
        raise InputError(f"problem: {path[0]}: it is nested too deeply")
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, os.PathLike):
        value = os.fspath(value)
    if isinstance(value, str):
        return _quoted(value)
    if isinstance(value, bool | int):
        return str(value).lower()
    if isinstance(value, Real):
        return repr(float(value))
    if isinstance(value, Complex):
        is_coefficient = [step for step in path if not step.isdigit()][-1] in _COEFFICIENTS
        value = dict(zip(("re", "im") if is_coefficient else ("sin", "cos"), (value.real, value.imag), strict=True))
    if isinstance(value, Mapping):
        return "{ " + ", ".join(_entries(value, path)) + " }"
    if isinstance(value, list | tuple | range):
        return "[" + ", ".join(_toml(item, (*path, str(index))) for index, item in enumerate(value)) + "]"
    raise InputError(
        f"problem: {'.'.join(path)}: a {type(value).__name__} cannot stand here; "
        "give a number, a formula as a string, a list or a dict"
    )


def _open(problem: object) -> _native.Problem:
    if isinstance(problem, Mapping):
        return _native.Problem.parse("".join(entry + "\n" for entry in _entries(problem, ())))
    if isinstance(problem, str | os.PathLike):
        return _native.Problem.open(problem)
    raise InputError(f"the problem must be a file's path or a dict, not {type(problem).__name__}")


def solve(
    problem: _Path | Mapping[str, Any],
    *,
    set: Mapping[str, Any] | None = None,
    mesh: Mesh | Any = None,
    callback: Callable[[Step], object] | None = None,
    outputs: _Path | Iterable[_Path] | None = None,
) -> Solution:
    """Solves a problem file, or a dict shaped like one.

    set: values by dotted key, such as `{"parameters.power": 20}`. Each replaces all that its key held, so
        `{"equation": {"f": 2}}` drops the section's other keys, and `{"equation.f": 2}` keeps them.
    mesh: a `Mesh` or a meshio mesh, in place of the problem's file or grid.
    callback: called with a `Step` at the start of a transient run and after each step. An exception ends the run.
    outputs: files to write, with series in time. If this is given, even empty, the problem's own are written too.
    """
    native = _open(problem)
    if not isinstance(set, Mapping | None):
        raise InputError(f"`set` must be a dict by dotted key, not {type(set).__name__}")
    for key, value in (set or {}).items():
        native.set(str(key), _toml(value, tuple(str(key).split("."))))
    if mesh is not None:
        native.set_mesh((mesh if isinstance(mesh, Mesh) else Mesh.from_meshio(mesh))._native)
    if outputs is not None:
        native.set_outputs([outputs] if isinstance(outputs, str | os.PathLike) else list(outputs))
    if callback is None:
        return Solution(native.solve(None))
    return Solution(native.solve(lambda state, facts: callback(Step(state, facts))))
