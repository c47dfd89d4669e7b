"""Runs the lake on workers from a batch queue. Usage: python on_a_queue.py slurm|pbs REPLICATES"""

import sys

from dask.distributed import Client
from dask_jobqueue import PBSCluster, SLURMCluster

import seston

queue, replicates = sys.argv[1], int(sys.argv[2])
# The kernel holds no lock, so one process uses all of a job's cores, and compiles once.
job = {"cores": 8, "processes": 1, "memory": "4GB", "walltime": "01:00:00"}  # Add your site's queue= and account=.

with {"slurm": SLURMCluster, "pbs": PBSCluster}[queue](**job) as cluster, Client(cluster):
    print(cluster.job_script())
    cluster.scale(jobs=2)
    result = seston.run("lake", replicates=replicates, keep=100, seed=1, output="lake.nc", resume=True)
print(float(result.bloom_probability[-1]))
