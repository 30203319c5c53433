"""Start or stop a cluster of separate processes that listen on loopback only.

    python infra/local/cluster.py start dask FOLDER
    python infra/local/cluster.py stop FOLDER

Starting prints the options that send a seedbeam job to the cluster. FOLDER holds its logs.
"""

import shlex
import sys
from pathlib import Path

import click
import dask_cluster
import prism_cluster
from processes import Processes, free_port

ENGINES = {"dask": dask_cluster.start, "prism": prism_cluster.start}
FOLDER = click.Path(file_okay=False, resolve_path=True, path_type=Path)


@click.group(help=__doc__.partition("\n")[0])
def cluster() -> None:
    pass


@cluster.command()
@click.argument("engine", type=click.Choice(list(ENGINES)))
@click.argument("folder", type=FOLDER)
@click.option("--workers", type=click.IntRange(1), default=2, show_default=True)
@click.option("--port", type=int, help="Where jobs are submitted. By default, any free port.")
def start(engine: str, folder: Path, workers: int, port: int | None) -> None:
    """Start a cluster, and print the options for its jobs."""
    processes = Processes(folder)
    if processes.running():
        raise click.ClickException(f"a cluster is already running in {folder}")
    folder.mkdir(parents=True, exist_ok=True)
    options = None
    try:
        options = ENGINES[engine](processes, workers, port or free_port())
    finally:
        if options is None:
            processes.stop()
    click.echo(shlex.join(options))


@cluster.command()
@click.argument("folder", type=FOLDER)
def stop(folder: Path) -> None:
    """Stop the cluster that was started in FOLDER."""
    Processes(folder).stop()


if __name__ == "__main__":
    sys.exit(cluster())
