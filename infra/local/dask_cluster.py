"""A Dask scheduler, and workers of one thread each."""

import sys

from processes import LOOPBACK, Processes

DASK = (sys.executable, "-m", "dask")
# Even without a dashboard, each process serves its health over HTTP.
ON_LOOPBACK = ("--host", LOOPBACK, "--no-dashboard", "--dashboard-address", f"{LOOPBACK}:0")


def start(processes: Processes, workers: int, port: int) -> list[str]:
    from distributed import Client

    address = f"tcp://{LOOPBACK}:{port}"
    processes.start("scheduler", *DASK, "scheduler", "--port", port, *ON_LOOPBACK)
    processes.wait_until(lambda: processes.is_listening("scheduler", port))
    settings = ("--nthreads=1", "--no-nanny", f"--local-directory={processes.folder}")
    for number in range(workers):
        processes.start(f"worker-{number}", *DASK, "worker", address, *settings, *ON_LOOPBACK)
    with Client(address) as client:
        processes.wait_until(lambda: len(client.nthreads()) == workers)
    return ["--runner=dask", f"--scheduler={address}"]
