"""Solves a system from `wgfem export -o FILE.petsc` with PETSc. Usage: petsc_solve.py FILE [PETSc options]"""
import sys

import petsc4py

petsc4py.init(sys.argv)
from petsc4py import PETSc  # noqa: E402


def main(path: str) -> None:
    viewer = PETSc.Viewer().createBinary(path, "r")
    matrix = PETSc.Mat().load(viewer)
    rhs = PETSc.Vec().load(viewer)
    x = rhs.duplicate()
    solver = PETSc.KSP().create()
    solver.setOperators(matrix)
    solver.setFromOptions()
    solver.solve(rhs, x)
    if solver.getConvergedReason() < 0:
        sys.exit(f"{path}: PETSc did not converge; choose another -ksp_type or -pc_type")
    PETSc.Sys.Print(f"{solver.getIterationNumber()} iterations, |x| = {x.norm():.9e}")


main(sys.argv[1])
