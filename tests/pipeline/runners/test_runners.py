import os
import signal
import subprocess
import sys

import click
import psutil
import pytest
from click.testing import CliRunner

from seedbeam.io.errors import StorageError, UsageError
from seedbeam.pipeline.cli.options.parsing import BeamCommand
from seedbeam.pipeline.runners import Runner
from seedbeam.pipeline.runners.embedded import available_cores
from support import jobs


@pytest.mark.parametrize(("workers", "count"), [(1, 5), (2, 0), (2, 1), (3, 10)])
def test_every_item_is_worked_once(tmp_path, workers, count):
    Runner(workers=workers).run(jobs.job(tmp_path, count))
    assert jobs.squares(tmp_path) == [number**2 for number in range(count)]


def test_threads_run_at_once_and_take_items_in_turn(tmp_path):
    def meet(number, folder):
        jobs.wait_for(lambda: len(jobs.started(folder)) >= 3, seconds=20)

    Runner(workers=3).run(jobs.job(tmp_path, 12, meet))
    threads = [thread for *_, thread in jobs.results(tmp_path)]
    assert len(set(threads)) == 3
    assert threads == threads[:3] * 4


@pytest.mark.parametrize("workers", [1, 2])
def test_a_workers_error_stops_the_job_and_arrives_unchanged(tmp_path, caplog, workers):
    with pytest.raises(StorageError, match=r"^cannot write day.mseed3: the disk is full$"):
        Runner(workers=workers).run(jobs.job(tmp_path, 200, jobs.fill_the_disk))
    assert len(jobs.started(tmp_path)) < 50
    assert jobs.results(tmp_path) == []
    assert caplog.records == []


def test_a_bug_in_a_worker_is_not_disguised(tmp_path):
    with pytest.raises(ZeroDivisionError):
        Runner(workers=2).run(jobs.job(tmp_path, 4, lambda number, _: 1 / number))


@pytest.mark.slow
@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_an_embedded_job_opens_no_socket_and_stops_in_silence(tmp_path, stop):
    command = [sys.executable, jobs.__file__, tmp_path]
    with subprocess.Popen(
        command,
        stderr=subprocess.PIPE,
        env={**os.environ, "PYTHONSAFEPATH": "1"},
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        jobs.wait_for(lambda: len(jobs.started(tmp_path)) == 2)
        sockets = psutil.Process(process.pid).net_connections("inet")
        process.send_signal(stop)
        _, noise = process.communicate(timeout=20)
    assert (sockets, noise, process.returncode) == ([], b"", 130)


def test_choosing_a_runner_and_parsing_own_options_do_not_import_beam():
    program = """
import sys
from seedbeam.pipeline.cli.options.parsing import split_beam_args
from seedbeam.pipeline.runners import Runner
Runner("dask").embedded, split_beam_args(["a", "--workers", "2"], {"--workers": 1})
sys.exit("apache_beam" in sys.modules)
"""
    assert subprocess.run([sys.executable, "-c", program]).returncode == 0


@pytest.mark.parametrize(
    ("groups", "files", "limit"),
    [
        ("0::/", {"cpu.max": "50000 100000"}, 1),
        ("0::/a/b", {"a/cpu.max": "100000 100000", "a/b/cpu.max": "max 100000"}, 1),
        ("0::/", {"cpu.max": "250000 100000"}, 3),
        ("0::/", {"cpu.max": "max 100000"}, 8),
        ("3:cpu:/docker/a", {"cpu/cpu.cfs_quota_us": "200", "cpu/cpu.cfs_period_us": "100"}, 2),
        ("3:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100"}, 8),
    ],
)
def test_cores_are_limited_by_control_groups(tmp_path, monkeypatch, groups, files, limit):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(8), raising=False)
    tree = {"proc/self/cgroup": groups} | {f"sys/fs/cgroup/{k}": v for k, v in files.items()}
    for name, text in tree.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert available_cores(tmp_path) == limit


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"name": "flonk"}, "unknown runner 'flonk'"),
        ({"name": "dask"}, "needs --scheduler"),
        ({"name": "flink"}, "needs --scheduler"),
        ({"name": "prism"}, "needs --scheduler"),
        ({"name": "SparkRunner"}, "needs --scheduler"),
        ({"name": "flink", "beam_args": ("--flink_master=127.0.0.1:1",)}, "needs --scheduler"),
        ({"name": "portable", "beam_args": ("--sdk_location=container",)}, "needs --scheduler"),
        ({"name": "SwitchingDirectRunner"}, "would download Prism"),
        ({"name": "absent.Runner"}, "is not installed"),
        ({"workers": 0}, "at least 1"),
        ({"scheduler": "127.0.0.1:1"}, "needs --runner dask"),
        ({"beam_args": ("--parallelism=many",)}, "--parallelism: invalid int value: 'many'"),
    ],
)
def test_unusable_settings_get_one_line(tmp_path, settings, message):
    with pytest.raises(UsageError, match=message) as refusal:
        Runner(**settings).run(jobs.job(tmp_path, 1))
    assert "\n" not in str(refusal.value)


@click.command(cls=BeamCommand)
@click.argument("sources", nargs=-1, required=True)
@click.argument("dest")
@click.option("--runner")
@click.option("--json", is_flag=True)
def command(sources, dest, runner, json, beam_args):
    click.echo(f"{' '.join(sources)} > {dest} on {runner}: {' '.join(beam_args)}")


@pytest.mark.parametrize(
    ("line", "parsed"),
    [
        ("a --json b c", "a b > c on None:"),
        ("a --parallelism 2 b --runner flink", "a > b on flink: --parallelism=2"),
        ("--streaming a --job_name=x b", "a > b on None: --streaming --job_name=x"),
        ("a b --dask_client_address h:1", "a > b on None: --dask_client_address=h:1"),
        ("a --max_bundle_size 1 b", "a > b on None: --max_bundle_size=1"),
        ("a -- --streaming", "a > --streaming on None:"),
    ],
)
def test_beams_options_pass_through_among_arguments(line, parsed):
    assert CliRunner().invoke(command, line).output.strip() == parsed


@pytest.mark.parametrize("option", ["--jsno", "--paralelism=2", "--parallel=2", "--parallelism"])
def test_a_mistyped_option_is_refused(option):
    result = CliRunner().invoke(command, ["a", "b", option])
    assert result.exit_code == 2
    assert option.partition("=")[0] in result.output
