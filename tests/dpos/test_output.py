"""A secret is on the disk itself before it is used."""

import errno
import fcntl
import os
from decimal import Decimal

import pytest

from dpos.files.output import write_file
from tenant_client.wallet import Wallet, open_wallet

F_FULLFSYNC = 51


@pytest.fixture
def macos(monkeypatch):
    """Makes F_FULLFSYNC exist and end in some error or none, and lists what it was asked for."""

    def answer_with(error):
        asked = []

        def control(descriptor, command):
            assert command == F_FULLFSYNC
            asked.append(os.fstat(descriptor).st_ino)
            if error:
                raise OSError(error, os.strerror(error))

        monkeypatch.setattr(fcntl, "F_FULLFSYNC", F_FULLFSYNC, raising=False)
        monkeypatch.setattr(fcntl, "fcntl", control)
        return asked

    return answer_with


def test_a_key_its_folder_and_the_new_folders_above_are_flushed_from_the_drive(macos, tmp_path):
    flushed, path = macos(None), tmp_path / "new/state/wallet.json"
    with open_wallet(Wallet(path)) as keys:
        keys.new_key("127.0.0.1:1", None, Decimal(1), "")
    assert set(flushed) == {one.stat().st_ino for one in (path, *path.parents[:3])}


def test_a_file_system_with_no_full_sync_gets_a_plain_one(macos, tmp_path, monkeypatch):
    macos(errno.ENOTSUP)
    synced = []
    monkeypatch.setattr(os, "fsync", synced.append)
    write_file(tmp_path / "key", "secret", secret=True)
    assert len(synced) == 2


def test_a_full_sync_that_fails_is_an_error(macos, tmp_path):
    macos(errno.EIO)
    with pytest.raises(OSError, match="cannot write it"):
        write_file(tmp_path / "key", "secret", secret=True)
    assert list(tmp_path.iterdir()) == []
