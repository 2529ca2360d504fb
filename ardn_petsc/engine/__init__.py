"""One solve, and the operations by which the search, the stages and the diagnosis work on it.

Begin with `solve.Solve`. The other modules are its parts, and each keeps one of the rules that a
program may rely on. docs/architecture.md lists those rules.
"""
