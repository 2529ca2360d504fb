/* Preloaded, this counts a process's calls of MPI that communicate, by the profiling interface.
   PETSc's own log would miss those of mpi4py. */
#include <mpi.h>

long collectives = 0, messages = 0;

/* A collective call among one rank communicates nothing. */
#define COLLECTIVE(name, parameters, arguments) \
  int MPI_##name parameters                     \
  {                                             \
    int ranks;                                  \
    PMPI_Comm_size(c, &ranks);                  \
    collectives += ranks > 1;                   \
    return PMPI_##name arguments;               \
  }

#define POINT_TO_POINT(name, parameters, arguments) \
  int MPI_##name parameters                         \
  {                                                 \
    messages++;                                     \
    return PMPI_##name arguments;                   \
  }

#define REDUCTION const void *in, void *out, int n, MPI_Datatype t, MPI_Op op
#define EVEN      const void *in, int n, MPI_Datatype t, void *out, int m, MPI_Datatype u
#define UNEVEN    const void *in, int n, MPI_Datatype t, void *out, const int *m, const int *at, MPI_Datatype u
#define MESSAGE   const void *in, int n, MPI_Datatype t, int to, int tag, MPI_Comm c

COLLECTIVE(Allreduce, (REDUCTION, MPI_Comm c), (in, out, n, t, op, c))
COLLECTIVE(Iallreduce, (REDUCTION, MPI_Comm c, MPI_Request *r), (in, out, n, t, op, c, r))
COLLECTIVE(Reduce, (REDUCTION, int root, MPI_Comm c), (in, out, n, t, op, root, c))
COLLECTIVE(Reduce_scatter_block, (REDUCTION, MPI_Comm c), (in, out, n, t, op, c))
COLLECTIVE(Reduce_scatter, (const void *in, void *out, const int *n, MPI_Datatype t, MPI_Op op, MPI_Comm c), (in, out, n, t, op, c))
COLLECTIVE(Scan, (REDUCTION, MPI_Comm c), (in, out, n, t, op, c))
COLLECTIVE(Exscan, (REDUCTION, MPI_Comm c), (in, out, n, t, op, c))
COLLECTIVE(Bcast, (void *data, int n, MPI_Datatype t, int root, MPI_Comm c), (data, n, t, root, c))
COLLECTIVE(Allgather, (EVEN, MPI_Comm c), (in, n, t, out, m, u, c))
COLLECTIVE(Alltoall, (EVEN, MPI_Comm c), (in, n, t, out, m, u, c))
COLLECTIVE(Gather, (EVEN, int root, MPI_Comm c), (in, n, t, out, m, u, root, c))
COLLECTIVE(Scatter, (EVEN, int root, MPI_Comm c), (in, n, t, out, m, u, root, c))
COLLECTIVE(Allgatherv, (UNEVEN, MPI_Comm c), (in, n, t, out, m, at, u, c))
COLLECTIVE(Gatherv, (UNEVEN, int root, MPI_Comm c), (in, n, t, out, m, at, u, root, c))
COLLECTIVE(Scatterv, (const void *in, const int *n, const int *at, MPI_Datatype t, void *out, int m, MPI_Datatype u, int root, MPI_Comm c), (in, n, at, t, out, m, u, root, c))
COLLECTIVE(Alltoallv, (const void *in, const int *n, const int *from, MPI_Datatype t, void *out, const int *m, const int *at, MPI_Datatype u, MPI_Comm c), (in, n, from, t, out, m, at, u, c))
COLLECTIVE(Barrier, (MPI_Comm c), (c))
COLLECTIVE(Ibarrier, (MPI_Comm c, MPI_Request *r), (c, r))
COLLECTIVE(Comm_dup, (MPI_Comm c, MPI_Comm *copy), (c, copy))
COLLECTIVE(Comm_split, (MPI_Comm c, int colour, int key, MPI_Comm *part), (c, colour, key, part))

POINT_TO_POINT(Send, (MESSAGE), (in, n, t, to, tag, c))
POINT_TO_POINT(Ssend, (MESSAGE), (in, n, t, to, tag, c))
POINT_TO_POINT(Isend, (MESSAGE, MPI_Request *r), (in, n, t, to, tag, c, r))
POINT_TO_POINT(Issend, (MESSAGE, MPI_Request *r), (in, n, t, to, tag, c, r))
POINT_TO_POINT(Start, (MPI_Request *r), (r))
POINT_TO_POINT(Startall, (int n, MPI_Request *r), (n, r))
POINT_TO_POINT(Recv, (void *out, int n, MPI_Datatype t, int from, int tag, MPI_Comm c, MPI_Status *s), (out, n, t, from, tag, c, s))
POINT_TO_POINT(Mrecv, (void *out, int n, MPI_Datatype t, MPI_Message *m, MPI_Status *s), (out, n, t, m, s))
