import signal
import socket
import subprocess
import sys

import pytest
from click.testing import CliRunner

from seedbeam.io.errors import UsageError
from seedbeam.pipeline import cli
from support.archives import archive_of, contents
from support.records import record
from support.serving import DATASELECT, Served

WITHOUT_BEAM = (
    "import sys; sys.modules['apache_beam'] = None; import seedbeam.pipeline.cli as c; c.main()"
)


@pytest.fixture(scope="module")
def dest(tmp_path_factory):
    return archive_of(tmp_path_factory.mktemp("a"), {"a": record() + record(codes="XX.B..BHZ")})


@pytest.mark.parametrize(
    "ending", [signal.SIGINT, pytest.param(signal.SIGTERM, marks=pytest.mark.slow)]
)
def test_it_prints_its_url_only_reads_and_ends_cleanly(dest, ending):
    options, before = ["--port", "0", "--restrict", "XX.B", "--restrict", "XX.TSET"], contents(dest)
    command = [sys.executable, "-c", WITHOUT_BEAM, "serve", dest, *options]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    ) as run:
        try:
            server = Served(run.stdout.readline().strip())
            assert server.url.startswith("http://127.0.0.1:")
            assert [server.get(DATASELECT, sta=each).status for each in ("TEST", "B")] == [200, 403]
        finally:
            run.send_signal(ending)
        warning = "seedbeam: warning: --restrict XX.TSET.*.* matches no channel so far\n"
        assert (run.communicate(timeout=60), run.returncode) == (("", warning), 0)
    assert contents(dest) == before


def test_a_port_in_use_or_no_archive_is_one_clear_line(dest, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = str(taken.getsockname()[1])
        for place, cause in ((dest, f"port {port}: Address already"), (tmp_path, "not an archive")):
            with pytest.raises(UsageError, match=cause):
                CliRunner().invoke(
                    cli.seedbeam, ["serve", str(place), "--port", port], catch_exceptions=False
                )
