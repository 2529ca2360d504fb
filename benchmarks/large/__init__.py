"""The comparison on fine meshes, with the linear solvers that their users would choose."""
