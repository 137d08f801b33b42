"""Reading a user's own policy."""

import pickle

import pytest

from dpos.errors import InputError
from dpos.files.policy_file import read_policy

SOURCE = """from dpos.pricing import Policy

class Mine(Policy):
    rate = 0.5
    steps = 3
    eager = False
    shape = "flat"

    def prices(self, sold):
        return 1 / self.steps
"""


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "mine.py").write_text(SOURCE)
    return tmp_path


def test_parameters_take_the_kind_of_their_defaults(folder):
    policy = read_policy("mine.py:Mine:steps=4:rate=2:eager=true:shape=1.0", folder)
    kind = pickle.loads(pickle.dumps(policy)).load()
    assert repr((kind.rate, kind.steps, kind.eager, kind.shape)) == "(2.0, 4, True, '1.0')"
    assert policy.label == "Mine:eager=true:rate=2:shape=1.0:steps=4"
    assert read_policy("mine.py:Mine", folder).load().rate == 0.5


def test_the_digest_follows_the_source_and_not_its_place_or_line_endings(folder):
    (folder / "a=b.py").write_bytes(SOURCE.replace("\n", "\r\n").encode())
    (folder / "other.py").write_text(SOURCE.replace("0.5", "0.6"))
    names = ["mine.py:Mine", "a=b.py:Mine:rate=1", "other.py:Mine"]
    first, same, other = (read_policy(name, folder).digest for name in names)
    assert first == same != other


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("mine.py", "write FILE.py:Class"),
        ("mine.py:rate=1", "write FILE.py:Class"),
        ("mine.py:Mine(rate=1)", "write FILE.py:Class"),
        ("rate=1", "write FILE.py:Class"),
        ("mine.py:Other", "must define Other"),
        ("mine.py:mine", "must define mine .* did you mean 'Mine'"),
        ("mine.py:dpos", "built-in"),
        ("mine.py:Mine:rat=1", "did you mean 'rate'"),
        ("mine.py:Mine:needs_forecast=true", "unknown parameter"),
        ("mine.py:Mine:rate=fast", "rate must be a finite number"),
        ("mine.py:Mine:rate=inf", "rate must be a finite number"),
        ("mine.py:Mine:eager=2", "eager must be true or false"),
        ("mine.py:Mine:rate=1:rate=2", "sets rate twice"),
    ],
)
def test_a_wrong_name_or_parameter_is_explained(folder, text, message):
    with pytest.raises(InputError, match=message):
        read_policy(text, folder)


@pytest.mark.parametrize("last_line", ["def (", "1 / 0", "raise SystemExit"])
def test_a_file_that_cannot_load_names_its_line(folder, last_line):
    (folder / "mine.py").write_text(SOURCE + last_line)
    with pytest.raises(InputError, match=r"mine\.py, line 11: cannot load it"):
        read_policy("mine.py:Mine", folder)
