"""A launched tenant's way to the MVNO, which may be one of several.

A tenant tries the addresses in order, and a standby refuses it. That call costs bytes, so each
tenant reports the place that served it, and the next one starts there.
"""

from pathlib import Path

from dpos.plumbing.address import Address
from orchestrator.live.jobs import Job
from tenant_client.metered import MeteredMvno
from tenant_client.network.grpc_network import GrpcNetwork, Routes
from tenant_client.network.interface import Channel, Endpoint, Network


class RoutedMvno(MeteredMvno):
    """Tries the routes in their order, and knows which place it called last."""

    def __init__(self, job: Job, routes: Routes) -> None:
        super().__init__(",".join(routes), routes, job.tls, job.retry_for)

    @property
    def last_place(self) -> str:
        return str(self._tracking.last_place)

    def _network(self, tls: Path | None) -> Network:
        self._tracking = _TrackingNetwork(tls, self._routes, self._on_message)
        return self._tracking


class _TrackingNetwork(GrpcNetwork):
    last_place: Address | None = None

    def open(self, endpoint: Endpoint, wait: float) -> Channel:
        self.last_place = endpoint.place
        return super().open(endpoint, wait)

    def why_not(self, endpoint: Endpoint) -> str:
        from tenant_client.network.diagnosis import diagnose

        return diagnose(
            endpoint, self._tls, "--tls with its --authority DIR, or --certificates DIR"
        )
