"""Real processes that start quickly, because they are forked from one that has done the imports."""

import multiprocessing
from contextlib import contextmanager

PATIENCE = 120

context = multiprocessing.get_context("forkserver")
context.set_forkserver_preload(["emcee", "h5py", "pytest", "scipy.stats", "streaming_arrogance.adapters.emcee"])


@contextmanager
def running(job, *args):
    process = context.Process(target=job, args=args)
    process.start()
    try:
        yield process
    finally:
        process.kill()
        process.join()


def exit_code_of(job, *args):
    with running(job, *args) as process:
        process.join(PATIENCE)
        return process.exitcode
