import os

# Cobaya would start MPI in the test process merely because mpi4py is installed.
os.environ["COBAYA_NOMPI"] = "1"
