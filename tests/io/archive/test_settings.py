"""A command takes its own settings, and refuses the others."""

import pytest

from seedbeam.io.archive.settings import settings_from_json
from seedbeam.io.errors import UsageError
from seedbeam.pipeline import Job, Settings, index, migrate, reprocess


@pytest.mark.parametrize(
    ("job", "settings", "cause"),
    [
        (migrate, {"command": "index"}, "for `index`, not `migrate`"),
        (migrate, {"headers_only": True}, "does not take --headers-only"),
        (migrate, {"output": "velocity"}, "written by `reprocess`"),
        (index, {"headers": "compact"}, "does not take --headers"),
        (index, {"select": "XX.*.*.*", "layout": "sds"}, "does not take --layout, --select"),
        (index, {"reversible": True}, "does not take --reversible"),
        (reprocess, {"output": "velocity", "headers_only": True}, "does not take --headers-only"),
        (reprocess, {"command": "index"}, "for `index`, not `reprocess`"),
        (reprocess, {}, "--output"),
        (migrate, {"output": "counts", "resample": 20}, "does not take --output, --resample"),
    ],
)
def test_a_job_refuses_what_it_does_not_take_before_it_writes(tmp_path, job, settings, cause):
    (tmp_path / "source").mkdir()
    asked = Job(sources=tmp_path / "source", dest=tmp_path / "out", settings=Settings(**settings))
    with pytest.raises(UsageError, match=cause):
        job(asked)
    assert not (tmp_path / "out").exists()


def test_an_archive_that_recorded_a_field_which_its_command_ignored_still_opens():
    stored = settings_from_json({"command": "index", "headers": "compact", "headers_only": True})
    assert stored == Settings(headers_only=True).for_command("index")


def test_an_archive_from_before_resampling_has_the_settings_that_it_was_written_with():
    stored = {"command": "reprocess", "output": "velocity", "water_level": 60.0, "decimate": 1}
    assert settings_from_json(stored) == Settings(output="vel").for_command("reprocess")


def test_times_may_be_nanoseconds():
    assert Settings(start=0, end=10**9 + 1) == Settings(
        start="1970", end="1970-01-01T00:00:01.000000001"
    )
