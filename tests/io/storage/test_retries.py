"""How long a store that has fallen silent is waited for."""

from types import SimpleNamespace

import pytest

from seedbeam.io.errors import StorageError
from seedbeam.io.storage import errors
from seedbeam.io.storage.errors import PATIENCE_SECONDS, Retrier, ServerError, UnreachableError


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(now=0.0)
    clock.monotonic = lambda: clock.now
    clock.sleep = lambda seconds: setattr(clock, "now", clock.now + seconds)
    monkeypatch.setattr(errors, "time", clock)
    return clock


@pytest.fixture
def retrier():
    (retrier := Retrier()).run(lambda: None)
    return retrier


def waits(retrier, clock, error=UnreachableError):
    """Whether a request that always fails is given the full patience."""

    def request():
        raise error("it fails")

    started = clock.now
    with pytest.raises(StorageError, match="it fails"):
        retrier.run(request)
    return clock.now - started >= PATIENCE_SECONDS


def test_requests_behind_one_that_waited_in_vain_fail_at_once(retrier, clock):
    assert [waits(retrier, clock) for _ in range(3)] == [True, False, False]


def test_an_answer_or_a_long_pause_renews_the_patience(retrier, clock):
    assert waits(retrier, clock)
    retrier.run(lambda: None)
    assert waits(retrier, clock)
    clock.sleep(2 * PATIENCE_SECONDS)
    assert waits(retrier, clock)


def test_a_web_file_that_fails_costs_the_next_no_patience(retrier, clock):
    assert [waits(retrier, clock, ServerError) for _ in range(2)] == [True, True]
