"""`dpos-market examples`. The tests of an install run it from a wheel."""

import json

from orchestrator import example_files
from tests.support.commands import EXAMPLES, fails, run


def test_a_changed_file_is_kept_and_named_and_a_missing_one_comes_back(tmp_path):
    folder = tmp_path / "new/examples"
    assert run("dpos-market", "examples", folder).stderr == ""
    changed, missing = folder / "market.toml", folder / "timed/concert.toml"
    changed.write_text("mine")
    missing.unlink()
    again = run("dpos-market", "examples", folder, "--json")
    said = json.loads(again.stdout)
    assert (said["written"], said["kept"]) == ([str(missing)], [str(changed)])
    assert f"{changed} differs from the example, and was kept" in again.stderr
    assert changed.read_text() == "mine"
    assert missing.read_bytes() == (EXAMPLES / "timed/concert.toml").read_bytes()


def test_a_file_in_place_of_the_folder_is_refused(tmp_path):
    (tmp_path / "notes").write_text("mine")
    assert "it is a file" in fails("dpos-market", "examples", tmp_path / "notes")


def test_what_use_has_left_in_a_checkout_is_not_handed_out(tmp_path, monkeypatch):
    source = tmp_path / "source"
    for name in ("acme.toml", "acme.slices.json", "out/a.csv", "kubernetes/provisioner.yaml"):
        (source / name).parent.mkdir(parents=True, exist_ok=True)
        (source / name).touch()
    monkeypatch.setattr(example_files, "_source", lambda: source)
    assert example_files.write_examples(tmp_path / "copy").written == [tmp_path / "copy/acme.toml"]
