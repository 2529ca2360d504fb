/* Prints the size of each struct that we search, and the offset and size of each field we use. */
#include <petsc/private/kspimpl.h>
#include <petsc/private/linesearchimpl.h>
#include <petsc/private/snesimpl.h>
#include <petsc/private/tsimpl.h>

#define STRUCT(class) printf("struct " #class " %zu %d\n", sizeof(*(class)0), PETSC_MEMALIGN)
#define FIELD(class, name, member) \
  printf(#class " " #name " %zu %zu\n", (size_t)&((class)0)->member, sizeof(((class)0)->member))
#define METHOD(class, name, member) FIELD(class, name, ops[0].member)

int main(void)
{
  STRUCT(SNES);
  FIELD(SNES, evaluations, nfuncs);
  FIELD(SNES, linear_iterations, linear_its);
  FIELD(SNES, step_failures, numFailures);
  FIELD(SNES, linear_failures, numLinearSolveFailures);
  FIELD(SNES, update_norm, ynorm);
  FIELD(SNES, solution_norm, xnorm);
  FIELD(SNES, first_norm, rnorm0);
  FIELD(SNES, has_initial_function, vec_func_init_set);
#if PETSC_VERSION_GE(3, 25, 0)
  FIELD(SNES, function_domain_error, functiondomainerror);
#else
  FIELD(SNES, function_domain_error, domainerror);
#endif
  FIELD(SNES, jacobian_domain_error, jacobiandomainerror);
  METHOD(SNES, convergence_test, converged);
  METHOD(SNES, update_callback, update);
  METHOD(SNES, guess_callback, computeinitialguess);
  METHOD(SNES, bounds_callback, computevariablebounds);
  FIELD(SNES, residual, vec_func);
  FIELD(SNES, lower_bound, xl);
  FIELD(SNES, upper_bound, xu);
  FIELD(SNES, has_users_bounds, usersetbounds);
  FIELD(SNES, bounded, ntruebounds);
  FIELD(SNES, zero_tolerance, vizerotolerance);
  METHOD(SNES, solve_method, solve);
  METHOD(SNES, options_method, setfromoptions);
  FIELD(SNES, preconditioner, npc);
  FIELD(SNES, monitors, numbermonitors);
  FIELD(SNES, history_length, conv_hist_len);
  FIELD(SNES, uses_ksp, usesksp);
  FIELD(SNES, is_set_up, setupcalled);

  STRUCT(SNESLineSearch);
  METHOD(SNESLineSearch, apply, apply);
  METHOD(SNESLineSearch, function, snesfunc);
  METHOD(SNESLineSearch, projection, viproject);
  METHOD(SNESLineSearch, norm, vinorm);

  STRUCT(KSP);
  FIELD(KSP, total_iterations, totalits);
  FIELD(KSP, pre_solve, presolve);
  FIELD(KSP, pre_solve_context, prectx);
  FIELD(KSP, post_solve, postsolve);
  FIELD(KSP, post_solve_context, postctx);

  STRUCT(TS);
  FIELD(TS, most_failures, max_snes_failures);
  FIELD(TS, most_rejections, max_reject);
  return 0;
}
