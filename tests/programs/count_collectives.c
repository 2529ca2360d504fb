/* Preloaded, this counts a process's collective calls, through MPI's profiling interface.
   mpi4py makes its pickled reductions of sends and broadcasts, so those count too. */
#include <mpi.h>

long collectives = 0;

int MPI_Allreduce(const void *in, void *out, int n, MPI_Datatype type, MPI_Op op, MPI_Comm comm)
{
  collectives++;
  return PMPI_Allreduce(in, out, n, type, op, comm);
}

int MPI_Iallreduce(const void *in, void *out, int n, MPI_Datatype type, MPI_Op op, MPI_Comm comm,
                   MPI_Request *request)
{
  collectives++;
  return PMPI_Iallreduce(in, out, n, type, op, comm, request);
}

int MPI_Bcast(void *buffer, int n, MPI_Datatype type, int root, MPI_Comm comm)
{
  collectives++;
  return PMPI_Bcast(buffer, n, type, root, comm);
}

int MPI_Allgather(const void *in, int n, MPI_Datatype type, void *out, int m, MPI_Datatype other,
                  MPI_Comm comm)
{
  collectives++;
  return PMPI_Allgather(in, n, type, out, m, other, comm);
}

int MPI_Barrier(MPI_Comm comm)
{
  collectives++;
  return PMPI_Barrier(comm);
}
