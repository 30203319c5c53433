"""Prism, Beam's own portable runner, with a Python worker as a plain process."""

import json
import os
import shlex
import shutil
import socket
import sys
from pathlib import Path

import click
import psutil
from processes import LOOPBACK, Processes


def start(processes: Processes, workers: int, port: int) -> list[str]:
    """Prism has one worker, whose threads take several bundles at once."""
    if [name for _, name in socket.if_nameindex() if not name.startswith("lo") and _is_up(name)]:
        raise click.ClickException(
            "Prism listens on every interface: start it in a network namespace with only loopback"
        )
    if not (prism := os.environ.get("PRISM") or shutil.which("prism")):
        raise click.ClickException("there is no `prism`: `make build/prism` builds it; set PRISM")
    worker = processes.folder / "worker"
    command = shlex.join([sys.executable, str(Path(__file__).with_name("sdk_worker.py"))])
    worker.write_text(f'#!/bin/sh\nexec {command} "$@"\n')
    worker.chmod(0o755)
    processes.start("prism", prism, "-job_port", port, "-serve_http=false")
    processes.wait_until(lambda: processes.is_listening("prism", port))
    return [
        "--runner=prism",
        f"--scheduler={LOOPBACK}:{port}",
        "--environment_type=PROCESS",
        f"--environment_config={json.dumps({'command': str(worker)})}",
        f"--parallelism={workers}",
    ]


def _is_up(interface: str) -> bool:
    """A new namespace may have tunnel devices, which are down."""
    stats = psutil.net_if_stats().get(interface)
    return stats is None or bool(stats.isup)
