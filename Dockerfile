# The main job in an image that runs as any user on a read-only file system.
#
#   docker build -t ardn .                            Debian's PETSc, with Open MPI
#   docker build -t ardn-mpich --target mpich .       the current PETSc, with a shared MPICH
#
# BASE may be any Debian 12 or later.
ARG BASE=debian:12-slim

FROM ${BASE} AS common
ARG DEBIAN_FRONTEND=noninteractive
ENV PATH=/opt/venv/bin:$PATH \
    PYTHONDONTWRITEBYTECODE=1 \
    OMP_NUM_THREADS=1 \
    OPENBLAS_NUM_THREADS=1
CMD ["mpiexec", "-n", "8", "ardn-convdiff", "-snes_linesearch_type", "shell"]

# MPICH's ABI is that of Intel MPI, Cray MPICH and MVAPICH too, so one of them can be bound in.
FROM common AS mpich
ARG DEBIAN_FRONTEND=noninteractive
RUN apt-get update \
 && apt-get install -y --no-install-recommends \
      build-essential ca-certificates libblas-dev liblapack-dev libmpich-dev mpich \
      python3-dev python3-venv \
 && rm -rf /var/lib/apt/lists/*
COPY scripts/build_petsc.sh /opt/
RUN python3 -m venv /opt/venv \
 && ARDN_SYSTEM_MPI=1 PIP_NO_CACHE_DIR=1 /opt/build_petsc.sh /opt/venv \
 && pip install --no-cache-dir matplotlib
COPY . /opt/source
RUN pip install --no-cache-dir --no-deps /opt/source && rm -rf /opt/source

FROM common AS debian
ARG DEBIAN_FRONTEND=noninteractive
RUN apt-get update \
 && apt-get install -y --no-install-recommends \
      ca-certificates openmpi-bin python3-matplotlib python3-mpi4py python3-petsc4py \
      python3-petsc4py-real python3-venv \
 && rm -rf /var/lib/apt/lists/* \
 && ln -s /usr/lib/petscdir/petsc3*/*-real /opt/petsc
COPY . /opt/source
RUN python3 -m venv --system-site-packages /opt/venv \
 && pip install --no-cache-dir --no-deps /opt/source \
 && rm -rf /opt/source
# Open MPI keeps files while it runs; /dev/shm is writable even where /tmp is not.
ENV PETSC_DIR=/opt/petsc \
    OMPI_ALLOW_RUN_AS_ROOT=1 \
    OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1 \
    OMPI_MCA_orte_tmpdir_base=/dev/shm \
    OMPI_MCA_rmaps_base_oversubscribe=1 \
    PRTE_MCA_rmaps_default_mapping_policy=:oversubscribe
