"""A tenant's program, written against the second release. Never change what it calls."""

import json
import sys
from datetime import datetime, timedelta
from pathlib import Path

from tenant_client import Mvno, Span, Template, Tenant, Wallet, load_tenant

address, folder, start = sys.argv[1], Path(sys.argv[2]), sys.argv[3]
FIELDS = ("outcome", "prices", "demand", "bill", "payment", "paid", "state", "starts_at")
FIELDS += ("expires_at", "repeated", "differs", "value", "notes")
file = folder / "file.toml"
file.write_text(f'name = "file"\nvalue = 5000\nstart = {start}\n[demand]\ncpu = 30\n')
wallet, moment = Wallet(folder / "wallet.json"), datetime.fromisoformat(start)
longer = Tenant("file", 5000, {"cpu": 40}, Template(latency_ms=5), duration=timedelta(hours=3))

with Mvno(address) as mvno:
    rentals = [
        mvno.rent(load_tenant(file, duration="2h"), wallet),
        mvno.rent(load_tenant(file, start=moment, duration=10800), wallet),
        mvno.change(longer, wallet),
        mvno.status(wallet),
        mvno.change(Tenant("file", 1, {"cpu": 60}), wallet),
        mvno.rent(Tenant("large", 1e9, {"cpu": 99}, start=start, duration="90m"), Wallet()),
    ]
    spans = mvno.calendar()
    rentals.append(mvno.release(wallet))

first, last, prices = spans[1]
assert spans[1] == Span(first, last, prices)
seen = {
    "rentals": [{field: getattr(rental, field) for field in FIELDS} for rental in rentals],
    "booked": spans[1]._asdict(),
}
print(json.dumps(seen, default=float))
