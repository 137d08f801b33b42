"""Binding the address that the operator gave."""

import subprocess
import sys

from tests.support.commands import need, need_program

BIND = """
import asyncio
from grpc import aio
from dpos.plumbing.address import parse_address
from mvno_server.serve.server import _bind

async def bind():
    print(_bind(aio.server(), parse_address("[fe80::5%be0]:50051"), None))

asyncio.run(bind())
"""


def test_a_zone_that_looks_like_a_url_escape_can_be_listened_on():
    alone, ip = [need_program("unshare"), "--map-root-user", "--net"], need_program("ip")
    network = f"{ip} link set lo name be0 up && {ip} address add fe80::5/64 dev be0 nodad"
    need(subprocess.run([*alone, "sh", "-c", network]).returncode == 0, "namespaces with IPv6")
    script = [*alone, "sh", "-c", f'{network} && exec "$@"', "sh", sys.executable, "-c", BIND]
    assert subprocess.check_output(script, text=True) == "[fe80::5%be0]:50051\n"
