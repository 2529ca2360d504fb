"""Which of the test lines in PETSc's tutorials are run. The lines themselves are PETSc's."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Line:
    source: str  # under PETSc's src/, without "tutorials/"
    test: str  # the suffix in the source's TEST block
    topic: str
    inner: str = ""  # the prefix, below the program's own, of the Newton solver that we replace
    prefix: str = ""  # the program's own
    refusal: str = ""  # a word of the message with which RobustNewton must refuse
    solvable: bool = True  # if not, every solver must report a failure
    residual: str = ""  # where there are several roots, the label of the norm that it prints
    most_work: float = 1.1  # with `ardn`, over stock's; more marks a line on which we lose
    quick: bool = False  # run in CI

    @property
    def name(self) -> str:
        return f"{self.source}:{self.test}"


_NPC = "nonlinear preconditioner"
_REACTION = "ts/advection-diffusion-reaction"

LINES = [
    Line("snes/ex1.c", "1", "prefix", prefix="mysolver_"),
    Line("snes/ex2.c", "1", "own monitor"),
    Line("snes/ex3.c", "2", "additive Schwarz"),
    Line("snes/ex3.c", "4", "pre- and post-check"),
    Line("snes/ex5.c", "1", "multigrid"),
    Line("snes/ex5.c", "2", "multigrid, grid sequencing"),
    Line("snes/ex5.c", "3", "multigrid, matrix-free"),
    Line("snes/ex5.c", "5_ls_sell_sor", "SELL matrix"),
    Line("snes/ex5.c", "5_aspin", "within ASPIN", inner="npc_sub_"),
    Line("snes/ex5.c", "5_fas", "within FAS", inner="fas_coarse_"),
    Line("snes/ex5.c", "5_nasm", "within NASM", inner="sub_"),
    Line("snes/ex9.c", "1", "bounds, active set", quick=True),
    Line("snes/ex9.c", "2", "bounds, semismooth", quick=True),
    Line("snes/ex9.c", "3", "bounds, grid sequencing"),
    Line("snes/ex9.c", "mg", "bounds, multigrid"),
    Line("snes/ex14.c", "3", "colouring, 3D"),
    Line("snes/ex15.c", "1", "p-Laplacian"),
    Line("snes/ex15.c", "2", "Picard matrix, pre-check", most_work=1.25),
    Line("snes/ex15.c", "3", "Picard iteration"),
    Line("snes/ex15.c", "4", "left nonlinear preconditioner", refusal=_NPC),
    Line("snes/ex17.c", "2d_q1_quad_elas", "DMPlex, elasticity"),
    Line("snes/ex18.c", "1", "multigrid"),
    Line("snes/ex19.c", "1", "multigrid", quick=True),
    Line("snes/ex19.c", "13", "fieldsplit, matrix-free"),
    Line("snes/ex19.c", "14", "multigrid, block matrix"),
    Line("snes/ex19.c", "6", "fieldsplit", quick=True),
    Line("snes/ex19.c", "fieldsplit_4", "fieldsplit, Schur", quick=True),
    Line("snes/ex19.c", "fieldsplit_mumps", "fieldsplit, MUMPS"),
    Line("snes/ex19.c", "hypre", "algebraic multigrid"),
    Line("snes/ex19.c", "klu", "KLU"),
    Line("snes/ex19.c", "composite_gs_newton", "within a composite", inner="sub_1_"),
    Line("snes/ex19.c", "ngmres_fas", "within FAS in NGMRES", inner="npc_fas_coarse_", quick=True),
    Line("snes/ex25.c", "2", "multigrid"),
    Line("snes/ex28.c", "2", "composite DM"),
    Line("snes/ex28.c", "3_std", "fieldsplit, nest matrix"),
    Line("snes/ex35.c", "4", "no preconditioner"),
    Line("snes/ex46.c", "ew_2", "Eisenstat-Walker"),
    Line("snes/ex48.c", "1", "multigrid, symmetric blocks"),
    Line("snes/ex58.c", "1", "bounds, multigrid"),
    Line("snes/ex58.c", "2", "bounds, semismooth"),
    Line("snes/ex59.c", "1", "no solution", solvable=False),
    Line("snes/ex59.c", "2", "nearly singular"),
    Line("snes/ex62.c", "2d_q2_q1_conv", "DMPlex, fieldsplit", quick=True),
    Line("snes/ex78.c", "1", "null space"),
    Line("snes/ex1f.F90", "1", "own line search monitor"),
    Line("snes/ex5f.F90", "2", "DMDA"),
    Line("snes/ex5f.F90", "6", "own convergence test"),
    Line("snes/ex5f90.F90", "1", "matrix-free", quick=True),
    Line("snes/ex5f90.F90", "5", "DMDA", quick=True),
    Line("snes/ex40f90.F90", "1", "multigrid"),
    Line("snes/ex73f90t.F90", "1", "fieldsplit, nest matrix"),
    Line("ts/ex2.c", "1", "backward Euler"),
    Line("ts/ex7.c", "3", "matrix-free"),
    Line("ts/ex8.c", "2", "ARKIMEX, Oregonator", most_work=1.4),
    Line("ts/ex13.c", "3", "colouring", quick=True),
    Line("ts/ex15.c", "4", "DAE"),
    Line("ts/ex17.c", "2", "theta method"),
    Line("ts/ex19.c", "a", "BDF, adaptive"),
    Line("ts/ex20adj.c", "2", "adjoint, Crank-Nicolson", quick=True),
    Line("ts/ex20adj.c", "22", "adjoint, backward Euler", quick=True),
    Line("ts/ex20fwd.c", "1", "forward sensitivity"),
    Line("ts/ex22.c", "1", "ARKIMEX"),
    Line("ts/ex24.c", "2", "pseudo-time stepping, several roots", residual="df="),
    Line("ts/ex26.c", "4", "cavity"),
    Line("ts/ex40.c", "c", "events"),
    Line("ts/ex45.c", "2d_q1", "DMPlex"),
    Line("ts/ex22f.F90", "1", "ARKIMEX", quick=True),
    Line("ts/ex22f_mf.F90", "", "shell matrix"),
    Line(f"{_REACTION}/ex5adj.c", "2", "adjoint, DMDA", quick=True),
    Line("ts/hybrid/ex1adj.c", "1", "adjoint, events"),
    Line("ts/power_grid/ex3sa.c", "1", "adjoint, quadrature"),
    Line("ode/bouncing_ball.py", "demo", "petsc4py, events", quick=True),
]
