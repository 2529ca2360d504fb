/* An ordinary PETSc program that knows nothing of Python:
   -u'' = 5 (1 - u) exp(12 u / (1 + u)) on (0, 1) with u = 0 at the ends, starting from u = 0. */
#include <petscdmda.h>
#include <petscsnes.h>

static PetscErrorCode Residual(DMDALocalInfo *info, void *unknowns, void *residual, void *ctx)
{
  const PetscReal    h = 1.0 / (info->mx - 1);
  const PetscScalar *u = unknowns;
  PetscScalar       *f = residual;

  PetscFunctionBeginUser;
  for (PetscInt i = info->xs; i < info->xs + info->xm; i++) {
    if (i == 0 || i == info->mx - 1) f[i] = u[i];
    else f[i] = 2 * u[i] - u[i - 1] - u[i + 1] - h * h * 5 * (1 - u[i]) * PetscExpScalar(12 * u[i] / (1 + u[i]));
  }
  PetscFunctionReturn(0);
}

int main(int argc, char **argv)
{
  DM        da;
  SNES      snes;
  Vec       u, f;
  PetscReal norm;
  PetscInt  krylov;

  PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
  PetscCall(DMDACreate1d(PETSC_COMM_WORLD, DM_BOUNDARY_NONE, 65, 1, 1, NULL, &da));
  PetscCall(DMSetUp(da));
  PetscCall(DMDASNESSetFunctionLocal(da, INSERT_VALUES, Residual, NULL));
  PetscCall(DMCreateGlobalVector(da, &u));
  PetscCall(VecDuplicate(u, &f));
  PetscCall(SNESCreate(PETSC_COMM_WORLD, &snes));
  PetscCall(SNESSetDM(snes, da));
  PetscCall(SNESSetFromOptions(snes));
  PetscCall(SNESSolve(snes, NULL, u));
  PetscCall(SNESGetLinearSolveIterations(snes, &krylov));
  PetscCall(SNESComputeFunction(snes, u, f));
  PetscCall(VecNorm(f, NORM_2, &norm));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "residual %e Krylov %" PetscInt_FMT "\n", (double)norm, krylov));
  PetscCall(SNESDestroy(&snes));
  PetscCall(VecDestroy(&f));
  PetscCall(VecDestroy(&u));
  PetscCall(DMDestroy(&da));
  PetscCall(PetscFinalize());
  return 0;
}
