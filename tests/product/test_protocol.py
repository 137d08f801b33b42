import os
import shutil
import site
import subprocess
import sys

from tenant_client import Mvno, Wallet
from tests.support.commands import EXAMPLES, ROOT
from tests.support.markets import tenant


def test_a_client_built_from_the_protos_alone_buys_a_slice(serve, tmp_path):
    server = serve()
    with Mvno(server.address) as mvno:
        mvno.rent(tenant(cpu=50), Wallet())  # The price leaves the floor, so the bill must be cut.
    protoc = [sys.executable, "-m", "grpc_tools.protoc", f"-I{ROOT / 'protos'}"]
    protoc += ["--python_out=.", "--grpc_python_out=.", "dpos/v1/market.proto"]
    subprocess.run(protoc, cwd=tmp_path, check=True)
    shutil.copy(EXAMPLES / "raw_client.py", tmp_path)
    # With -S the checkout is not on the path, while grpcio still is.
    python = [sys.executable, "-S"]
    alone = {"cwd": tmp_path, "env": {"PYTHONPATH": os.pathsep.join(site.getsitepackages())}}
    assert subprocess.run([*python, "-c", "import dpos.amounts"], **alone).returncode == 1
    said = subprocess.check_output([*python, "raw_client.py", server.address], text=True, **alone)
    held = server.slices()[-1]
    assert said.split() == ["bought", held["slice_id"]]
    assert held["template"] == {"slice_type": "embb"}
