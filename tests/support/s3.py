"""S3 on loopback: MinIO where it is installed, or else moto. SEEDBEAM_S3 chooses either."""

import contextlib
import os
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

from .servers import (
    PASSWORD,
    REGION,
    USER,
    aws_environment,
    aws_variables,
    closed_port,
    find_program,
    free_ports,
    program,
    running,
)

BUCKET = "seedbeam"


def chosen_server():
    """`minio`, a real server, or `moto`, a mock that accepts any secret."""
    chosen = os.environ.get("SEEDBEAM_S3") or ("minio" if find_program("minio") else "moto")
    if chosen not in ("minio", "moto"):
        raise ValueError(f"SEEDBEAM_S3 is {chosen!r}, but must be minio or moto")
    return chosen


@dataclass(frozen=True)
class S3Server:
    endpoint: str
    key: str = USER
    secret: str = PASSWORD

    @property
    def environment(self):
        """The variables that point a process at this server, and at nothing else."""
        return aws_variables(self.endpoint, self.key, self.secret)

    def in_environment(self, endpoint=None):
        """Point this process and its children at the server, or at a proxy in front of it."""
        return aws_environment(aws_variables(endpoint or self.endpoint, self.key, self.secret))

    def client(self):
        """A plain botocore client, to judge by."""
        import botocore.config
        import botocore.session

        config = botocore.config.Config(retries={"total_max_attempts": 1}, proxies={})
        with self.in_environment():
            return botocore.session.Session().create_client("s3", config=config)

    def fresh_url(self):
        return f"s3://{BUCKET}/{os.urandom(6).hex()}"


@contextlib.contextmanager
def s3_server(parent=None, *, kind=None, key=USER, secret=PASSWORD):
    """Run a server with one empty bucket, keeping its data in a temporary folder in `parent`."""
    (port,) = free_ports(1)
    server = S3Server(f"http://127.0.0.1:{port}", key, secret)
    variables = server.environment
    with tempfile.TemporaryDirectory(prefix="seedbeam-s3-", dir=parent) as folder:
        if (kind or chosen_server()) == "minio":
            command = [program("minio"), "server", f"{folder}/data", f"--address=127.0.0.1:{port}"]
            command += [f"--certs-dir={folder}/certs", f"--config-dir={folder}/config"]
            variables |= {"MINIO_ROOT_USER": key, "MINIO_ROOT_PASSWORD": secret}
            variables |= {"MINIO_UPDATE": "off", "MINIO_BROWSER": "off"}
        else:
            command = [sys.executable, "-m", "moto.server", "--host=127.0.0.1", f"--port={port}"]
        client = server.client()
        with running(command, lambda: _made_bucket(client), variables):
            yield server


def _made_bucket(client):
    from botocore.exceptions import BotoCoreError, ClientError

    with contextlib.suppress(BotoCoreError, ClientError):
        client.create_bucket(Bucket=BUCKET)
    with contextlib.suppress(BotoCoreError, ClientError):
        return client.head_bucket(Bucket=BUCKET)
    return False


@dataclass(frozen=True)
class Store:
    """A prefix in BUCKET that only a URL's own settings lead to."""

    server: S3Server
    profile: str
    prefix: str

    @property
    def url(self):
        return self.at("")

    def at(self, name):
        """The URL, with settings, of a name under the prefix."""
        path = f"{self.prefix}/{name}".rstrip("/")
        settings = f"profile={self.profile}&endpoint_url={self.server.endpoint}&region={REGION}"
        return f"s3://{BUCKET}/{path}?{settings}"

    def client(self):
        return self.server.client()


@contextlib.contextmanager
def two_stores(folder):
    """A source and a destination `Store`, on two servers with different credentials.

    Meanwhile the environment has their two profiles, no default credentials, and a default
    endpoint that refuses connections. So a request that loses its URL's settings fails.
    """
    with contextlib.ExitStack() as stack:
        stores, credentials = [], Path(folder) / "aws-credentials"
        for profile, prefix in (("theirs", "source"), ("ours", "archive")):
            starting = s3_server(folder, key=f"{profile}-test-key", secret=f"{profile}-test-secret")
            stores.append(Store(stack.enter_context(starting), profile, prefix))
        credentials.write_text("".join(map(_profile_section, stores)))
        variables = aws_variables(f"http://127.0.0.1:{stack.enter_context(closed_port())}")
        with aws_environment(variables | {"AWS_SHARED_CREDENTIALS_FILE": str(credentials)}):
            yield tuple(stores)


def _profile_section(store):
    return (
        f"[{store.profile}]\n"
        f"aws_access_key_id = {store.server.key}\n"
        f"aws_secret_access_key = {store.server.secret}\n"
    )


def open_uploads(server, url):
    prefix = url.removeprefix(f"s3://{BUCKET}/")
    # MinIO would take a prefix for an exact key.
    listed = server.client().list_multipart_uploads(Bucket=BUCKET).get("Uploads", [])
    return [upload for upload in listed if upload["Key"].startswith(prefix)]
