"""The acceleration of a loop of solves, each of which learns from those before."""
