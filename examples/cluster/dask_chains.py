"""Many emcee ensembles on a Dask cluster. Each sends back its estimator, not its chain."""

from dask.distributed import Client, LocalCluster
from normal_model import OPTIONS, exact, make_sampler, start_of

from streaming_arrogance import combine
from streaming_arrogance.adapters.emcee import track

JOBS = 8


def run_job(job):
    sampler = make_sampler()
    estimator = track(sampler, **OPTIONS)
    sampler.run_mcmc(start_of(job), 2000)
    return estimator


if __name__ == "__main__":
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster,
        Client(cluster) as client,
    ):
        result = combine(future.result() for future in client.map(run_job, range(JOBS)))

    print(result)
    print(f"exact log Z = {exact:.6f}; {JOBS} jobs pooled")
