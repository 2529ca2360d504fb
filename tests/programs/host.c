/* Shows what a compiled program sees of the launcher. Its first argument says what it does last:
   "wait" for a signal, "bare" to keep the command line from PETSc, or else return 7. */
#include <petscsnes.h>
#include <signal.h>
#include <unistd.h>

int main(int argc, char **argv)
{
  const char *variables[] = {"PETSC_OPTIONS", "PYTHONPATH", "PATH", "PYTHONEXECUTABLE"};
  const char *task        = argc > 1 ? argv[1] : "";
  SNES        snes;
  struct sigaction pipe_action;

  sigaction(SIGPIPE, NULL, &pipe_action);
  if (strcmp(task, "bare")) PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
  else PetscCall(PetscInitializeNoArguments());
  if (!strcmp(task, "wait")) {
    puts("waiting");
    fflush(stdout);
    for (;;) pause();
  }
  for (int i = 1; i < argc; i++) PetscCall(PetscPrintf(PETSC_COMM_WORLD, "argument <%s>\n", argv[i]));
  for (int i = 0; i < 4; i++) {
    const char *value = getenv(variables[i]);
    PetscCall(PetscPrintf(PETSC_COMM_WORLD, "%s <%s>\n", variables[i], value ? value : "unset"));
  }
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "SIGPIPE %s\n", pipe_action.sa_handler == SIG_IGN ? "ignored" : "default"));
  PetscCall(SNESCreate(PETSC_COMM_WORLD, &snes));
  PetscCall(SNESSetOptionsPrefix(snes, "my_"));
  PetscCall(SNESSetFromOptions(snes));
  PetscCall(SNESView(snes, NULL));
  PetscCall(SNESDestroy(&snes));
  PetscCall(PetscFinalize());
  return 7;
}
