"""Real clusters on loopback, started by the scripts in infra/local."""

import os
import shlex
import subprocess
import sys
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import psutil

from seedbeam.pipeline.runners import Runner

TESTS = Path(__file__).parents[1]
SCRIPT = TESTS.parent / "infra/local/cluster.py"


@dataclass(frozen=True)
class Cluster:
    folder: Path
    options: list[str]
    """For a seedbeam command line."""

    def runner(self, *beam_args, workers=None):
        name, scheduler = (option.partition("=")[2] for option in self.options[:2])
        return Runner(name, workers, (*self.options[2:], *beam_args), scheduler)

    def processes(self, name="*"):
        paths = sorted(self.folder.glob(f"{name}.pid"))
        return [psutil.Process(int(path.read_text())) for path in paths]

    def kill_worker(self, process_id):
        """Send SIGKILL to the worker that has a process id."""
        for parent in self.processes():
            for process in (parent, *parent.children(recursive=True)):
                if process.pid == process_id:
                    return process.kill()
        raise LookupError(f"no worker is process {process_id}")

    def listening_hosts(self):
        return {
            each.laddr.ip.removeprefix("::ffff:")
            for process in self.processes()
            for each in process.net_connections()
            if each.status == psutil.CONN_LISTEN
        }


@contextmanager
def running_cluster(engine, folder):
    """Two workers that inherit this process's environment, and can import `support`."""
    path = os.pathsep.join(filter(None, [str(TESTS), os.environ.get("PYTHONPATH")]))
    options = subprocess.check_output(
        [sys.executable, SCRIPT, "start", engine, folder],
        env={**os.environ, "PYTHONPATH": path},
        text=True,
    )
    try:
        yield Cluster(folder, shlex.split(options))
    finally:
        subprocess.run([sys.executable, SCRIPT, "stop", folder], check=True)
