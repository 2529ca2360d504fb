"""Code that only the apps and the benchmarks use. The solvers import nothing from here."""
