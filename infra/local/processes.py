"""The processes of a local cluster, each remembered in a folder by its id."""

import contextlib
import socket
import subprocess
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import click
import psutil

LOOPBACK = "127.0.0.1"
START_SECONDS = 120
STOP_SECONDS = 10


@dataclass(frozen=True)
class Processes:
    folder: Path

    def start(self, name: str, *command: object) -> None:
        """Start a process that outlives this one, with NAME.log and NAME.pid in the folder."""
        with (self.folder / f"{name}.log").open("wb") as log:
            process = psutil.Popen(
                [str(word) for word in command],
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                cwd=self.folder,
                start_new_session=True,
            )
        (self.folder / f"{name}.pid").write_text(f"{process.pid}\n")

    def running(self) -> dict[str, psutil.Process]:
        """The live processes. One that works in another folder merely has a reused id."""
        found = {}
        for path in self.folder.glob("*.pid"):
            with contextlib.suppress(psutil.Error):
                process = psutil.Process(int(path.read_text()))
                if Path(process.cwd()) == self.folder:
                    found[path.stem] = process
        return found

    def wait_until(self, is_ready: Callable[[], bool]) -> None:
        deadline = time.monotonic() + START_SECONDS
        while not is_ready():
            for name in {path.stem for path in self.folder.glob("*.pid")} - self.running().keys():
                raise click.ClickException(f"{name} ended: see {self.folder / name}.log")
            if time.monotonic() > deadline:
                raise click.ClickException(f"the cluster did not start: see {self.folder}/*.log")
            time.sleep(0.1)

    def stop(self) -> None:
        parents = list(self.running().values())
        family = parents + [child for each in parents for child in each.children(recursive=True)]
        for process in family:
            with contextlib.suppress(psutil.NoSuchProcess):
                process.terminate()
        deadline = time.monotonic() + STOP_SECONDS
        while self.running() and time.monotonic() < deadline:
            time.sleep(0.05)
        for process in family:
            with contextlib.suppress(psutil.NoSuchProcess):
                process.kill()
        for path in self.folder.glob("*.pid"):
            path.unlink()

    def is_listening(self, name: str, port: int) -> bool:
        process = self.running().get(name)
        sockets = process.net_connections() if process else []
        return any(each.status == "LISTEN" and each.laddr.port == port for each in sockets)


def free_port() -> int:
    with socket.create_server((LOOPBACK, 0)) as server:
        return int(server.getsockname()[1])
