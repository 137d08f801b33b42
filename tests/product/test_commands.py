import pytest
from typer.testing import CliRunner

from dpos import __version__
from dpos.plumbing.help_steps import WRITE_EXAMPLES
from tests.support.help_pages import APPS, PAGES


@pytest.mark.parametrize("page", PAGES)
def test_every_command_has_help_with_an_example_that_needs_no_checkout(page):
    name, *words = page.split()
    text = CliRunner().invoke(APPS[name], [*words, "--help"]).output
    assert page in text.partition("Example:")[2]
    assert "docs/" not in text
    assert "examples/" not in text or WRITE_EXAMPLES in text


@pytest.mark.parametrize("name", APPS)
def test_every_command_has_the_version(name):
    assert __version__ in CliRunner().invoke(APPS[name], ["--version"]).output
