"""A Flink JobManager, TaskManagers of one slot each, and Beam's job server."""

import json
import os
import shlex
import subprocess
import sys
import urllib.request
from importlib import metadata
from pathlib import Path

import click
from processes import LOOPBACK, Processes, free_port

CACHE = Path(os.environ.get("XDG_CACHE_HOME", Path.home() / ".cache")) / "seedbeam"
JOB_MANAGER = "org.apache.flink.runtime.entrypoint.StandaloneSessionClusterEntrypoint"
TASK_MANAGER = "org.apache.flink.runtime.taskexecutor.TaskManagerRunner"

# Flink's own launch scripts, which the Python package lacks, pass these to Java.
JAVA = (
    "java",
    "-Xmx1g",
    "-Dorg.apache.logging.log4j.level=INFO",
    *(
        f"--add-opens=java.base/{package}=ALL-UNNAMED"
        for package in ("java.lang", "java.net", "java.io", "java.nio", "java.util", "sun.nio.ch")
    ),
)
HOST_SETTINGS = (
    "jobmanager.bind-host",
    "jobmanager.rpc.address",
    "rest.address",
    "rest.bind-address",
    "taskmanager.bind-host",
    "taskmanager.host",
)
SETTINGS = {
    **dict.fromkeys(HOST_SETTINGS, LOOPBACK),
    "taskmanager.numberOfTaskSlots": 1,
    "taskmanager.cpu.cores": 1,
    "taskmanager.memory.task.heap.size": "768m",
    "taskmanager.memory.task.off-heap.size": "256m",
    "taskmanager.memory.framework.heap.size": "128m",
    "taskmanager.memory.framework.off-heap.size": "128m",
    "taskmanager.memory.managed.size": "256m",
    "taskmanager.memory.network.min": "128m",
    "taskmanager.memory.network.max": "128m",
    "taskmanager.memory.jvm-metaspace.size": "256m",
    "taskmanager.memory.jvm-overhead.min": "192m",
    "taskmanager.memory.jvm-overhead.max": "192m",
    "heartbeat.interval": "2s",
    "heartbeat.timeout": "20s",
}


def start(processes: Processes, workers: int, port: int) -> list[str]:
    jar = job_server_jar()
    master = start_flink(processes, workers)
    ports = (f"--job-port={port}", "--artifact-port=0", "--expansion-port=0")
    places = (f"--job-host={LOOPBACK}", f"--flink-master={master}", "--artifacts-dir=artifacts")
    processes.start("job-server", *JAVA, "-jar", jar, *ports, *places)
    processes.wait_until(lambda: processes.is_listening("job-server", port))
    return [
        "--runner=flink",
        f"--scheduler={LOOPBACK}:{port}",
        f"--parallelism={workers}",
        "--number_of_execution_retries=3",
        "--sdk_location=container",
        "--environment_type=PROCESS",
        f"--environment_options=process_command={_sdk_launcher(processes.folder)}",
    ]


def start_flink(processes: Processes, workers: int) -> str:
    """Start Flink itself, and return the address of its REST service."""
    rest_port = free_port()
    settings = SETTINGS | {
        "rest.port": rest_port,
        "jobmanager.rpc.port": free_port(),
        "io.tmp.dirs": processes.folder,
    }
    lines = [f"{name}: {value}\n" for name, value in settings.items()]
    (processes.folder / "config.yaml").write_text("".join(lines))
    java = (*JAVA, "-classpath", _flink().locate_file("pyflink/lib/*"))
    processes.start("job-manager", *java, JOB_MANAGER, "--configDir", processes.folder)
    processes.wait_until(lambda: processes.is_listening("job-manager", rest_port))
    for number in range(workers):
        processes.start(f"worker-{number}", *java, TASK_MANAGER, "--configDir", processes.folder)
    master = f"{LOOPBACK}:{rest_port}"
    processes.wait_until(lambda: _task_managers(master) == workers)
    return master


def job_server_jar() -> Path:
    """Beam's job server for the installed Flink and Beam, fetched with Maven unless cached."""
    flink = ".".join(_flink().version.split(".")[:2])
    name, beam = f"beam-runners-flink-{flink}-job-server", metadata.version("apache-beam")
    jar = CACHE / f"{name}-{beam}.jar"
    if not jar.exists():
        artifact = f"org.apache.beam:{name}:{beam}"
        fetch = ["dependency:copy", f"-Dartifact={artifact}", f"-DoutputDirectory={CACHE}"]
        if subprocess.run(["mvn", "--batch-mode", "--quiet", *fetch], stdout=sys.stderr).returncode:
            raise click.ClickException(f"Maven could not fetch {artifact}; it belongs at {jar}")
    return jar


def _flink() -> metadata.Distribution:
    try:
        return metadata.distribution("apache-flink-libraries")
    except metadata.PackageNotFoundError:
        raise click.ClickException("install seedbeam with its `flink` extra") from None


def _task_managers(master: str) -> int:
    without_proxy = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    try:
        with without_proxy.open(f"http://{master}/overview", timeout=10) as response:
            return int(json.load(response)["taskmanagers"])
    except OSError:  # It listens a little before it answers.
        return 0


def _sdk_launcher(folder: Path) -> Path:
    """Beam takes the path of one executable, and this Python is the one that has seedbeam."""
    command = shlex.join([sys.executable, str(Path(__file__).resolve().with_name("sdk_worker.py"))])
    launcher = folder / "sdk-worker"
    launcher.write_text(f'#!/bin/sh\nexec {command} "$@"\n')
    launcher.chmod(0o755)
    return launcher
