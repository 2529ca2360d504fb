/* Solves 1e4 (x^2 - 360001.3) = 0 and 1e-9 (y^2 - 4) = 0 at each point of a grid. If its first
   argument is "mpi", it starts MPI itself. */
#include <petscdmda.h>
#include <petscsnes.h>

typedef struct {
  PetscScalar x, y;
} Point;

static PetscErrorCode Residual(DMDALocalInfo *info, Point *u, Point *f, void *context)
{
  for (PetscInt i = info->xs; i < info->xs + info->xm; i++) {
    f[i].x = 1e4 * (u[i].x * u[i].x - 360001.3);
    f[i].y = 1e-9 * (u[i].y * u[i].y - 4);
  }
  return 0;
}

int main(int argc, char **argv)
{
  const int starts_mpi = argc > 1 && !strcmp(argv[1], "mpi");
  SNES      snes;
  DM        grid;
  Vec       u;
  PetscReal y;

  if (starts_mpi) MPI_Init(&argc, &argv);
  PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
  PetscCall(DMDACreate1d(PETSC_COMM_WORLD, DM_BOUNDARY_NONE, 8, 2, 1, NULL, &grid));
  PetscCall(DMSetUp(grid));
  PetscCall(DMDASNESSetFunctionLocal(grid, INSERT_VALUES, (PetscErrorCode(*)(DMDALocalInfo *, void *, void *, void *))Residual, NULL));
  PetscCall(DMCreateGlobalVector(grid, &u));
  PetscCall(VecStrideSet(u, 0, 600));
  PetscCall(VecStrideSet(u, 1, 10));
  PetscCall(SNESCreate(PETSC_COMM_WORLD, &snes));
  PetscCall(SNESSetOptionsPrefix(snes, "my_"));
  PetscCall(SNESSetDM(snes, grid));
  PetscCall(SNESSetFromOptions(snes));
  PetscCall(SNESSolve(snes, NULL, u));
  PetscCall(VecStrideMax(u, 1, NULL, &y));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "y = %.9f\n", (double)y));
  PetscCall(SNESDestroy(&snes));
  PetscCall(VecDestroy(&u));
  PetscCall(DMDestroy(&grid));
  PetscCall(PetscFinalize());
  if (starts_mpi) MPI_Finalize();
  return 0;
}
