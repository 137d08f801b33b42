"""The command `dpos-tenant`. A command parses its options, calls `Mvno` and prints.

`commands` has the commands, `options` the options that they share, and `messages`, `calendar_table`
and `finding` what they print for people. It may import the rest of `tenant_client`. Every tenant
waits for what it imports, so what only one option needs is imported when that option is used.
"""

from tenant_client.cli.commands import app, main

__all__ = ["app", "main"]
