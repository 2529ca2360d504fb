/* Solves x^2 = 4. It names PETSc's allocator, so the linker copies that variable into the program. */
#include <petscsnes.h>

static PetscErrorCode Residual(SNES snes, Vec x, Vec f, void *context)
{
  PetscCall(VecPointwiseMult(f, x, x));
  PetscCall(VecShift(f, -4));
  return 0;
}

int main(int argc, char **argv)
{
  SNES  snes;
  Vec   x;
  void *memory;

  PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
  PetscCall(PetscMalloc(8, &memory));
  PetscCall(VecCreateMPI(PETSC_COMM_WORLD, 1, PETSC_DETERMINE, &x));
  PetscCall(VecSet(x, 1));
  PetscCall(SNESCreate(PETSC_COMM_WORLD, &snes));
  PetscCall(SNESSetFunction(snes, NULL, Residual, NULL));
  PetscCall(SNESSetFromOptions(snes));
  PetscCall(SNESSolve(snes, NULL, x));
  PetscCall(SNESDestroy(&snes));
  PetscCall(VecDestroy(&x));
  PetscCall(PetscFree(memory));
  return PetscFinalize();
}
