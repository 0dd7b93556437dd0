"""The files that a live host keeps, when they are damaged, from the future, or cannot grow."""

import json
import resource
import sqlite3
from contextlib import closing, contextmanager

import pytest

from gridparley import InputError, RunError
from gridparley.runtime import journal
from gridparley.runtime.state import State


@contextmanager
def no_file_beyond(size):
    usual = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, usual[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, usual)


def keep(folder, **values):
    with closing(State(folder, "ev")) as state:
        for key, value in values.items():
            state.put("agent", key, value)
        state.commit()


def kept(folder):
    with closing(State(folder, "ev")) as state:
        return state.load("agent")


def test_state_that_cannot_be_written_now_is_written_later(tmp_path):
    with closing(State(tmp_path, "ev")) as state:
        with no_file_beyond(1):
            state.put("agent", "a", {"plan": [1.5] * 9000})
            state.commit()
            assert state.load("agent") == {}
        state.commit()
    assert kept(tmp_path) == {"a": {"plan": [1.5] * 9000}}


def test_damaged_state_is_kept_aside_and_the_host_goes_on(tmp_path, capsys):
    (tmp_path / "ev.sqlite").write_bytes(b"not a database" * 100)
    keep(tmp_path, a=1)
    assert kept(tmp_path) == {"a": 1}
    assert (tmp_path / "ev.sqlite.damaged").read_bytes() == b"not a database" * 100
    assert "state set aside" in capsys.readouterr().err


def test_state_of_a_later_version_is_refused_and_left_as_it_is(tmp_path):
    keep(tmp_path, a=1)
    with closing(sqlite3.connect(tmp_path / "ev.sqlite")) as db:
        db.execute("PRAGMA user_version = 2")
    before = (tmp_path / "ev.sqlite").read_bytes()
    with pytest.raises(InputError, match="upgrade Gridparley"):
        kept(tmp_path)
    assert (tmp_path / "ev.sqlite").read_bytes() == before


def test_two_hosts_cannot_share_their_state(tmp_path):
    with closing(State(tmp_path, "ev")), pytest.raises(InputError, match="in use"):
        kept(tmp_path)


def test_a_journal_that_fills_its_disk_in_mid_line_loses_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr(journal, "BACKLOG_BYTES", 5000)
    book = journal.Journal(tmp_path, "site", "ev", {"epoch": 1}, patient=True)
    choked = []
    with no_file_beyond(1001):
        for number in range(200):
            book.entry(number, "alarm", name="x" * 20)
            book.flush()
            choked.append(book.is_choked)
    assert (tmp_path / "ev.jsonl").stat().st_size == 1001
    book.close(200)
    lines = [json.loads(line) for line in (tmp_path / "ev.jsonl").read_text().splitlines()]
    assert [line["at"] for line in lines if line["type"] == "alarm"] == list(range(200))
    assert (choked[50], choked[-1], book.is_choked) == (False, True, False)


def test_a_simulation_stops_when_its_journal_cannot_be_written(tmp_path):
    with no_file_beyond(10), pytest.raises(RunError, match="cannot write the journal"):
        journal.Journal(tmp_path, "site", "ev", {"epoch": 0})
