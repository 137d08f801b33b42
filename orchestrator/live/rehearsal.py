"""Work that every tenant's process would do on first use, done once before they are forked.

The first file that a process reads builds validators, compiles patterns and loads codecs. So the
fork server reads a made-up tenant, and its children inherit all that.
"""

from contextlib import suppress
from importlib import import_module
from pathlib import Path
from tempfile import TemporaryDirectory

from tenant_client import load_tenant

_TENANT = """\
name = "rehearsal"
flows = "flows.csv"
tariff = { price = 1 }
usage.cpu = { per_flow = 1 }
"""
_FLOWS = "rate,latency,qos,count\n1,100,0,1\n"


def rehearse(scratch: str) -> None:
    """It never calls gRPC, so forking stays safe. With no disk space, it is skipped."""
    with suppress(ImportError):
        import_module("grpc._channel")  # gRPC imports this for its first channel.
    with suppress(OSError), TemporaryDirectory(dir=scratch) as folder:
        file = Path(folder, "tenant.toml")
        file.write_text(_TENANT, "ascii")
        Path(folder, "flows.csv").write_text(_FLOWS, "ascii")
        load_tenant(file)
