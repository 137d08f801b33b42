"""`prices` fetches what it shows."""

import json
from concurrent.futures import ThreadPoolExecutor

import grpc
from typer.testing import CliRunner

from dpos.v1 import market_pb2 as pb
from dpos.v1.market_pb2_grpc import MarketServiceServicer, add_MarketServiceServicer_to_server
from tenant_client.cli.commands import app


class LongCalendar(MarketServiceServicer):
    """Ten pages of 100 slots, each at another price."""

    pages = 0

    def GetPrices(self, request, context):
        answer = pb.GetPricesResponse(quote=pb.Quote(resources=["cpu"], prices=["1"]))
        if request.HasField("calendar_from_ms"):
            self.pages += 1
            first = max(1, request.calendar_from_ms // 1000)
            for slot in range(first, min(first + 100, 1001)):
                answer.calendar.add(
                    start_ms=1000 * slot, end_ms=1000 * (slot + 1), prices=[f"{slot}"]
                )
        return answer


def test_the_table_takes_the_pages_that_it_shows_and_json_takes_all():
    server, mvno = grpc.server(ThreadPoolExecutor(1)), LongCalendar()
    add_MarketServiceServicer_to_server(mvno, server)
    prices = ["prices", "--mvno", f"127.0.0.1:{server.add_insecure_port('127.0.0.1:0')}"]
    server.start()
    try:
        _, _, _, *rows, last = CliRunner().invoke(app, prices).stdout.splitlines()
        assert (mvno.pages, len(rows)) == (2, 48)
        # Slots 20 and 21 are the first whose prices are within 5% of each other.
        assert [row.split()[-1] for row in rows[18:21]] == ["19", "21", "23"]
        assert last.startswith("For more, add --from")
        assert (
            len(json.loads(CliRunner().invoke(app, [*prices, "--json"]).stdout)["calendar"]) == 1000
        )
    finally:
        server.stop(0)
