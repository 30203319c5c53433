"""Real servers on loopback, and where their programs are found. `make servers` installs them."""

import contextlib
import os
import shutil
import socket
import subprocess
import tempfile
import time
from pathlib import Path
from unittest import mock

INSTALLED = Path(__file__).parents[2] / "build/servers/bin"
USER, PASSWORD = "seedbeam-test-key", "seedbeam-test-secret"
REGION = "us-east-1"
#: How long rclone takes to see that a file has changed. With no cache at all, it grinds to a halt.
RCLONE_CACHE_SECONDS = 0.1


def find_program(name):
    """The path of a program that `make servers` installed or that is on PATH, or None."""
    return shutil.which(name, path=INSTALLED) or shutil.which(name)


def program(name):
    if not (path := find_program(name)):
        raise FileNotFoundError(f"{name} is not installed: run `make servers`, or put it on PATH")
    return path


def free_ports(count):
    with contextlib.ExitStack() as stack:
        sockets = [stack.enter_context(socket.socket()) for _ in range(count)]
        for listener in sockets:
            listener.bind(("127.0.0.1", 0))
        return [listener.getsockname()[1] for listener in sockets]


@contextlib.contextmanager
def closed_port():
    """A loopback port that refuses connections, and that no server can take meanwhile."""
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield held.getsockname()[1]


@contextlib.contextmanager
def running(command, is_ready, variables=None):
    """Run a server from the moment that `is_ready()` holds until the block ends."""
    environment = os.environ | (variables or {})
    with tempfile.TemporaryFile("w+", errors="replace") as log:
        process = subprocess.Popen(command, env=environment, stdout=log, stderr=log)
        try:
            deadline = time.monotonic() + 90
            while not is_ready():
                if process.poll() is not None or time.monotonic() > deadline:
                    log.seek(0)
                    raise RuntimeError(f"{command} did not start:\n{log.read()[-2000:]}")
                time.sleep(0.05)
            yield
        finally:
            process.kill()
            process.wait()


def aws_variables(endpoint, key=None, secret=None):
    """The variables that point a process at one S3 endpoint, and at nothing else."""
    credentials = {"AWS_ACCESS_KEY_ID": key, "AWS_SECRET_ACCESS_KEY": secret} if key else {}
    return credentials | {
        "AWS_ENDPOINT_URL": endpoint,
        "AWS_DEFAULT_REGION": REGION,
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_CONFIG_FILE": os.devnull,
        "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
        "BOTO_CONFIG": os.devnull,
        "NO_PROXY": "127.0.0.1",
        "no_proxy": "127.0.0.1",
    }


@contextlib.contextmanager
def aws_environment(variables):
    """Give this process and its children these AWS variables in place of all that they have."""
    others = {name: value for name, value in os.environ.items() if not name.startswith("AWS_")}
    with mock.patch.dict(os.environ, others | variables, clear=True):
        yield


@contextlib.contextmanager
def rclone_serving(kind, folder):
    """Serve a folder as `http`, `webdav`, `sftp` or `s3`, and give its URL, without a last slash.

    For `s3` the folder is a bucket, and the environment holds the endpoint and the credentials.
    FTP is left out, because rclone takes its data connections on every interface.
    """
    folder, (port,) = Path(folder), free_ports(1)
    address = f"127.0.0.1:{port}"
    url, arguments = {
        "http": (f"http://{address}", [folder]),
        "webdav": (f"http://{address}", [folder]),
        "sftp": (
            f"sftp://{USER}:{PASSWORD}@{address}",
            [folder, f"--user={USER}", f"--pass={PASSWORD}", "--authorized-keys="],
        ),
        "s3": (f"s3://{folder.name}", [folder.parent, f"--auth-key={USER},{PASSWORD}"]),
    }[kind]
    with contextlib.ExitStack() as stack:
        cache = stack.enter_context(tempfile.TemporaryDirectory(prefix="seedbeam-rclone-"))
        command = [program("rclone"), "serve", kind, *arguments, f"--addr={address}"]
        command += [
            f"--config={os.devnull}",
            f"--cache-dir={cache}",
            f"--dir-cache-time={RCLONE_CACHE_SECONDS}s",
        ]
        stack.enter_context(running(command, lambda: _is_listening(port)))
        if kind == "s3":
            stack.enter_context(aws_environment(aws_variables(f"http://{address}", USER, PASSWORD)))
        yield url


def _is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0
