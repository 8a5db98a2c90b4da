import pytest

from stream_dedup import Document
from stream_dedup.engine import journal
from stream_dedup.engine.engine import Engine
from stream_dedup.engine.snapshot import StateDirectory
from stream_dedup.errors import StateError
from stream_dedup.settings import Settings
from tests.support import prose


@pytest.fixture
def store(tmp_path):
    with StateDirectory(tmp_path) as store:
        engine = store.load(Settings())
        engine.add_batch([Document("a", prose(1)), Document("half", prose(2)[:77], more=True)])
        store.save(engine)
        yield store


def test_a_saved_detector_carries_on(store):
    events = [
        Document("half", prose(2)[77:], op="append"),
        Document("b", prose(1)),
        Document("c", prose(2)),
    ]
    alerts = store.load(Settings()).add_batch(events).alerts
    assert [(alert.duplicate_of, alert.matches[0].identical) for alert in alerts] == [
        ("a", True),
        ("half", True),
    ]


def test_a_second_user_is_locked_out(store, tmp_path):
    with pytest.raises(StateError, match="in use by another process"), StateDirectory(tmp_path):
        pass


@pytest.mark.slow
def test_any_flipped_byte_or_cut_is_refused(store, tmp_path):
    snapshot = tmp_path / "snapshot"
    whole = snapshot.read_bytes()
    for at in range(0, len(whole), 13):
        for broken in (whole[:at], whole[:at] + bytes([whole[at] ^ 0x40]) + whole[at + 1 :]):
            snapshot.write_bytes(broken)
            with pytest.raises(StateError, match=r"damaged|format version"):
                store.load(Settings())


def test_a_failed_save_leaves_the_old_snapshot(store, tmp_path, monkeypatch):
    def full_disk(_):
        yield b"half"
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(journal.Journal, "checkpoint", full_disk)
    with pytest.raises(StateError, match="No space left"):
        store.save(Engine(Settings()))
    assert len(store.load(Settings())) == 2
    assert not (tmp_path / "snapshot.draft").exists()


def test_a_note_and_its_restore_point_last_until_a_save_without_one(store, tmp_path):
    engine = store.load(Settings())
    for n, note in enumerate([b"first", b"second"]):
        engine.add_batch([Document(f"new {n}", prose(10 + n))])
        store.save(engine, note, new_restore_point=n == 0)
    assert store.note() == b"second"
    assert (len(store.load(Settings())), len(store.load_restore_point(Settings()))) == (4, 2)
    store.save(engine)
    assert (store.note(), list(tmp_path.glob("restore-point-*"))) == (b"", [])


def test_a_damaged_note_is_refused(store, tmp_path):
    store.save(store.load(Settings()), b"a note")
    whole = (tmp_path / "snapshot").read_bytes()
    (tmp_path / "snapshot").write_bytes(whole.replace(b"a note", b"a nose"))
    with pytest.raises(StateError, match="damaged"):
        store.note()
