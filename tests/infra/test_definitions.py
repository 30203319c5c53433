"""The deployment files, as judged offline by each format's own validator."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

INFRA = Path(__file__).parents[2] / "infra"


def check(*command):
    result = subprocess.run(command, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr
    return result


def test_the_compose_file_follows_the_compose_specification():
    schema = "--builtin-schema=vendor.compose-spec"
    check(sys.executable, "-m", "check_jsonschema", schema, INFRA / "compose.yaml")


def test_the_cron_job_follows_the_kubernetes_schema():
    job = INFRA / "kubernetes/nightly-index.yaml"
    assert "passed" in check(sys.executable, "-m", "kubernetes_validate", "--strict", job).stdout


@pytest.mark.skipif(not shutil.which("hadolint"), reason="hadolint is not installed")
def test_the_dockerfile_passes_hadolint():
    check("hadolint", INFRA / "Dockerfile")


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="systemd is not installed")
def test_systemd_accepts_the_service_and_its_timer(tmp_path):
    for unit in (INFRA / "systemd").iterdir():  # It insists that the program exists.
        text = unit.read_text().replace("/opt/seedbeam/bin/seedbeam", sys.executable)
        (tmp_path / unit.name).write_text(text)
    result = check("systemd-analyze", "verify", *tmp_path.iterdir())
    assert "seedbeam-index" not in result.stderr


@pytest.mark.parametrize(
    ("arguments", "program"),
    [
        (["--id=1", "--provision_endpoint=127.0.0.1:1"], "boot"),
        (["--worker_pool"], "boot"),
        (["migrate", "a b", "c"], "seedbeam"),
    ],
)
def test_the_image_is_a_beam_worker_or_the_command(arguments, program, tmp_path):
    for name in ("boot", "seedbeam"):
        (tmp_path / name).write_text(f'#!/bin/sh\nprintf "%s|" {name} "$@"\n')
        (tmp_path / name).chmod(0o755)
    environment = {"PATH": str(tmp_path), "BEAM_BOOT": str(tmp_path / "boot")}
    output = subprocess.check_output([INFRA / "entrypoint", *arguments], env=environment, text=True)
    assert output.split("|") == [program, *arguments, ""]
