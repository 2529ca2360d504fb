/* The baseline: the problem of apps/convdiff.py, written plainly in C. Solver options are PETSc's. */
#include <petscdmda.h>
#include <petscsnes.h>

static PetscReal Exact(PetscReal x, PetscReal y)
{
  return 10 * x * (1 - x) * PetscExpReal(PetscPowReal(x, 4.5)) * y * (1 - y);
}

static PetscReal Source(PetscReal c, PetscReal x, PetscReal y)
{
  const PetscReal power = PetscPowReal(x, 2.5), growth = PetscExpReal(power * x * x), rate = 4.5 * power * x;
  const PetscReal bump = 10 * x * (1 - x), bump_x = 10 - 20 * x, q = y * (1 - y);
  const PetscReal p = bump * growth, p_x = (bump_x + bump * rate) * growth;
  const PetscReal p_xx = (-20 + 2 * bump_x * rate + bump * (15.75 * power + rate * rate)) * growth;

  return p_xx * q - 2 * p + c * p * q * (p_x * q + p * (1 - 2 * y));
}

static PetscBool OnBoundary(DMDALocalInfo *info, PetscInt i, PetscInt j)
{
  return (PetscBool)(i == 0 || j == 0 || i == info->mx - 1 || j == info->my - 1);
}

static PetscScalar Value(DMDALocalInfo *info, PetscScalar **u, PetscInt i, PetscInt j)
{
  return OnBoundary(info, i, j) ? 0 : u[j][i];
}

/* The source is computed once on each grid, as the app does. */
static PetscErrorCode GetSource(DMDALocalInfo *info, PetscReal c, Vec *source)
{
  PetscBool     known;
  PetscScalar **g;

  PetscFunctionBeginUser;
  PetscCall(DMHasNamedGlobalVector(info->da, "source", &known));
  PetscCall(DMGetNamedGlobalVector(info->da, "source", source));
  if (known) PetscFunctionReturn(0);
  PetscCall(DMDAVecGetArray(info->da, *source, &g));
  for (PetscInt j = info->ys; j < info->ys + info->ym; j++)
    for (PetscInt i = info->xs; i < info->xs + info->xm; i++) g[j][i] = Source(c, i / (info->mx - 1.0), j / (info->my - 1.0));
  PetscCall(DMDAVecRestoreArray(info->da, *source, &g));
  PetscFunctionReturn(0);
}

static PetscErrorCode Residual(DMDALocalInfo *info, void *unknowns, void *residual, void *ctx)
{
  PetscScalar   **u = unknowns, **f = residual;
  PetscReal      *c = ctx;
  const PetscReal hx = 1.0 / (info->mx - 1), hy = 1.0 / (info->my - 1);
  const PetscReal dx = hy / hx, dy = hx / hy, cx = *c * hy / 2, cy = *c * hx / 2;
  PetscScalar   **g;
  Vec             source;

  PetscFunctionBeginUser;
  PetscCall(GetSource(info, *c, &source));
  PetscCall(DMDAVecGetArrayRead(info->da, source, &g));
  for (PetscInt j = info->ys; j < info->ys + info->ym; j++) {
    for (PetscInt i = info->xs; i < info->xs + info->xm; i++) {
      f[j][i] = -2 * (dx + dy) * u[j][i];
      if (!OnBoundary(info, i, j)) {
        const PetscScalar w = Value(info, u, i - 1, j), e = Value(info, u, i + 1, j);
        const PetscScalar s = Value(info, u, i, j - 1), n = Value(info, u, i, j + 1);

        f[j][i] += dx * (e + w) + dy * (n + s) + u[j][i] * (cx * (e - w) + cy * (n - s)) - hx * hy * g[j][i];
      }
    }
  }
  PetscCall(DMDAVecRestoreArrayRead(info->da, source, &g));
  PetscCall(DMRestoreNamedGlobalVector(info->da, "source", &source));
  PetscFunctionReturn(0);
}

static PetscErrorCode Jacobian(DMDALocalInfo *info, void *unknowns, Mat J, Mat P, void *ctx)
{
  PetscScalar   **u = unknowns;
  PetscReal      *c = ctx;
  const PetscReal hx = 1.0 / (info->mx - 1), hy = 1.0 / (info->my - 1);
  const PetscReal dx = hy / hx, dy = hx / hy, cx = *c * hy / 2, cy = *c * hx / 2;

  PetscFunctionBeginUser;
  for (PetscInt j = info->ys; j < info->ys + info->ym; j++) {
    for (PetscInt i = info->xs; i < info->xs + info->xm; i++) {
      MatStencil  at[5]     = {{.j = j, .i = i}, {.j = j - 1, .i = i}, {.j = j, .i = i - 1}, {.j = j, .i = i + 1}, {.j = j + 1, .i = i}};
      PetscScalar values[5] = {-2 * (dx + dy), dy - cy * u[j][i], dx - cx * u[j][i], dx + cx * u[j][i], dy + cy * u[j][i]};
      PetscInt    count     = 1;

      if (!OnBoundary(info, i, j)) {
        values[0] += cx * (Value(info, u, i + 1, j) - Value(info, u, i - 1, j)) + cy * (Value(info, u, i, j + 1) - Value(info, u, i, j - 1));
        for (; count < 5; count++)
          if (OnBoundary(info, at[count].i, at[count].j)) values[count] = 0;
      }
      PetscCall(MatSetValuesStencil(P, 1, at, count, at, values, INSERT_VALUES));
    }
  }
  PetscCall(MatAssemblyBegin(P, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(P, MAT_FINAL_ASSEMBLY));
  if (J != P) {
    PetscCall(MatAssemblyBegin(J, MAT_FINAL_ASSEMBLY));
    PetscCall(MatAssemblyEnd(J, MAT_FINAL_ASSEMBLY));
  }
  PetscFunctionReturn(0);
}

static PetscErrorCode MaxError(DM da, Vec solution, PetscReal *error)
{
  DMDALocalInfo info;
  PetscScalar **u;

  PetscFunctionBeginUser;
  PetscCall(DMDAGetLocalInfo(da, &info));
  PetscCall(DMDAVecGetArray(da, solution, &u));
  for (PetscInt j = info.ys; j < info.ys + info.ym; j++)
    for (PetscInt i = info.xs; i < info.xs + info.xm; i++) u[j][i] -= Exact(i / (info.mx - 1.0), j / (info.my - 1.0));
  PetscCall(DMDAVecRestoreArray(da, solution, &u));
  PetscCall(VecNorm(solution, NORM_INFINITY, error));
  PetscFunctionReturn(0);
}

int main(int argc, char **argv)
{
  DM                  da;
  SNES                snes;
  Vec                 u;
  PetscReal           c = 100, error;
  SNESConvergedReason reason;

  PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
  PetscCall(PetscOptionsGetReal(NULL, NULL, "-convdiff_c", &c, NULL));
  PetscCall(DMDACreate2d(PETSC_COMM_WORLD, DM_BOUNDARY_NONE, DM_BOUNDARY_NONE, DMDA_STENCIL_STAR, 65, 65, PETSC_DECIDE, PETSC_DECIDE, 1, 1, NULL, NULL, &da));
  PetscCall(DMSetFromOptions(da));
  PetscCall(DMSetUp(da));
  PetscCall(DMDASNESSetFunctionLocal(da, INSERT_VALUES, Residual, &c));
  PetscCall(DMDASNESSetJacobianLocal(da, Jacobian, &c));
  PetscCall(SNESCreate(PETSC_COMM_WORLD, &snes));
  PetscCall(SNESSetDM(snes, da));
  PetscCall(SNESSetFromOptions(snes));
  PetscCall(DMCreateGlobalVector(da, &u));
  PetscCall(SNESSolve(snes, NULL, u));
  PetscCall(VecDestroy(&u));
  PetscCall(DMDestroy(&da));

  PetscCall(SNESGetConvergedReason(snes, &reason));
  PetscCall(SNESGetDM(snes, &da));
  PetscCall(SNESGetSolution(snes, &u));
  PetscCall(MaxError(da, u, &error));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "reason %s\nmax error %.3e\n", SNESConvergedReasons[reason], (double)error));
  PetscCall(SNESDestroy(&snes));
  PetscCall(PetscFinalize());
  return reason > 0 ? 0 : 1;
}
