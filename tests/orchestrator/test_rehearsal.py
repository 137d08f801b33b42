"""What the fork server does once, so that no tenant has to."""

from orchestrator.live import rehearsal


def test_it_reads_a_tenant_and_leaves_nothing(tmp_path):
    rehearsal.rehearse(str(tmp_path))
    assert list(tmp_path.iterdir()) == []


def test_a_folder_that_cannot_be_written_does_not_stop_the_run(tmp_path):
    rehearsal.rehearse(str(tmp_path / "missing"))
    assert list(tmp_path.iterdir()) == []
