"""Standard output and error, on which users' text cannot steer a terminal."""

import io
import re
import sys

_CONTROL_CHARACTERS = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


class _Escaping(io.TextIOWrapper):
    exact = False

    def write(self, text: str) -> int:
        if self.exact:
            return super().write(text)
        super().write(_CONTROL_CHARACTERS.sub(lambda found: ascii(found[0])[1:-1], text))
        return len(text)


def escape_output() -> None:
    """From now on, print control and direction characters as escapes."""
    for name in ("stdout", "stderr"):
        plain = getattr(sys, name)
        if isinstance(plain, io.TextIOWrapper):
            by_line = plain.line_buffering or plain.write_through
            safe = _Escaping(
                plain.buffer, plain.encoding, errors="backslashreplace", line_buffering=by_line
            )
            setattr(sys, name, safe)


def data_output() -> io.TextIOWrapper:
    """Standard output in UTF-8, for data: exact, unless a terminal is reading."""
    # A second wrapper round the same buffer would not be flushed at exit.
    out = sys.stdout
    assert isinstance(out, _Escaping)
    out.exact = not out.isatty()
    out.reconfigure(encoding="utf-8")
    return out
