"""``-snes_robust_accelerate``: a loop of solves, each of which learns from those before."""
