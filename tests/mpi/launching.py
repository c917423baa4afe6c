"""Starting ranks on this machine alone, over shared memory."""

import os
import subprocess
import sys

SETTINGS = {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "OMPI_MCA_mpi_yield_when_idle": "1",
    "OMPI_MCA_pml": "ob1",
    "OMPI_MCA_btl": "self,vader",
    "OMPI_MCA_btl_vader_single_copy_mechanism": "none",
    "OMPI_MCA_oob_tcp_if_include": "lo",
    "OPENBLAS_NUM_THREADS": "1",
    "WEAKFORM_NUM_THREADS": "1",
}


def launch(ranks, *arguments, cwd=None, **environment):
    command = ["mpiexec", "-n", str(ranks), sys.executable, *map(str, arguments)]
    settings = {**os.environ, **SETTINGS, **environment}
    return subprocess.run(
        command, cwd=cwd, env=settings, capture_output=True, text=True, timeout=900
    )
