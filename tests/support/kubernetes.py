"""A Kubernetes control plane of the tests' own, on loopback. It has no node, so no pod runs."""

import json
import secrets
import ssl
import subprocess
from contextlib import ExitStack, contextmanager
from types import SimpleNamespace

import httpx2
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import ec

from tests.support.commands import EXAMPLES, free_port, need_program, wait_until

ACCOUNT = {"kind": "ServiceAccount", "name": "provisioner", "namespace": "dpos-market"}
USER = "system:serviceaccount:dpos-market:provisioner"
RBAC = "rbac.authorization.k8s.io"


def write_kubeconfig(path, address, token, authority=None):
    cluster = {"server": f"https://{address}"}
    if authority:
        cluster["certificate-authority"] = str(authority)
    config = {
        "current-context": "test",
        "contexts": [{"name": "test", "context": {"cluster": "test", "user": "test"}}],
        "clusters": [{"name": "test", "cluster": cluster}],
        "users": [{"name": "test", "user": {"token": token}}],
    }
    path.write_text(json.dumps(config))
    return path


def ledger_of(market, market_id="0123abcd", problem=None):
    """All that the driver asks of a ledger."""
    state = SimpleNamespace(market=market, market_id=market_id)
    return SimpleNamespace(state=state, problem=problem)


class ControlPlane:
    """`admin` may do anything. `token` has exactly the rights in the example's manifest."""

    def __init__(self, folder, stack):
        for program in ("etcd", "kube-apiserver", "kube-controller-manager", "kubectl"):
            need_program(program)
        self._folder, self._stack = folder, stack
        self.address = f"127.0.0.1:{free_port()}"
        self.authority = folder / "certs" / "apiserver.crt"
        admin_token = secrets.token_hex(16)
        self.admin_kubeconfig = folder / "admin.yaml"
        write_kubeconfig(self.admin_kubeconfig, self.address, admin_token, self.authority)

        self.api_server = self._start_api_server(self._start_etcd(), admin_token)
        wait_until((folder / "certs" / "apiserver.key").exists)
        self.admin = httpx2.Client(
            base_url=f"https://{self.address}",
            headers={"Authorization": f"Bearer {admin_token}"},
            verify=ssl.create_default_context(cafile=self.authority),
            trust_env=False,
            timeout=60,
        )
        stack.enter_context(self.admin)
        wait_until(self._is_ready)
        self.controller_manager = self._start(
            "kube-controller-manager",
            "--kubeconfig=admin.yaml",
            "--controllers=resourcequota,namespace,serviceaccount",
            "--leader-elect=false",
            "--bind-address=127.0.0.1",
            "--secure-port=0",
            "--kube-api-qps=200",
        )
        self.kubectl("apply", "-f", EXAMPLES / "kubernetes" / "rbac.yaml")
        self.token = self.kubectl("create", "token", "provisioner", "-n", "dpos-market").strip()
        self.wait_for_account("dpos-market")

    def kubectl(self, *words):
        ours = ["kubectl", "--kubeconfig=admin.yaml", "--cache-dir=cache"]
        return subprocess.check_output([*ours, *words], cwd=self._folder, text=True)

    def create(self, path, body):
        return self.admin.post(path, json=body).raise_for_status().json()

    def patch(self, path, body):
        headers = {"Content-Type": "application/merge-patch+json"}
        self.admin.patch(path, content=json.dumps(body), headers=headers).raise_for_status()

    def add_namespace(self, name, roles=("provide",)):
        self.create("/api/v1/namespaces", {"metadata": {"name": name}})
        for role in roles:
            self.bind(name, role)

    def bind(self, namespace, role):
        name = f"dpos-market-{role}"
        binding = {
            "metadata": {"name": name},
            "roleRef": {"apiGroup": RBAC, "kind": "ClusterRole", "name": name},
            "subjects": [ACCOUNT],
        }
        self.create(f"/apis/{RBAC}/v1/namespaces/{namespace}/rolebindings", binding)

    def wait_for_account(self, namespace):
        """A namespace takes no pod until it has one."""
        path = f"/api/v1/namespaces/{namespace}/serviceaccounts/default"
        wait_until(lambda: self.admin.get(path).is_success)

    def requests(self):
        """The verb of each request that the provisioner has made, from the audit log."""
        lines = (self._folder / "audit.log").read_text().split("\n")[:-1]
        return [json.loads(line)["verb"] for line in lines]

    def _start_etcd(self):
        clients, peers = (f"http://127.0.0.1:{free_port()}" for _ in range(2))
        self._start(
            "etcd",
            "--data-dir=etcd",
            "--unsafe-no-fsync",
            f"--listen-client-urls={clients}",
            f"--advertise-client-urls={clients}",
            f"--listen-peer-urls={peers}",
            f"--initial-advertise-peer-urls={peers}",
            f"--initial-cluster=default={peers}",
        )
        return clients

    def _start_api_server(self, etcd, admin_token):
        key = ec.generate_private_key(ec.SECP256R1()).private_bytes(
            serialization.Encoding.PEM,
            serialization.PrivateFormat.TraditionalOpenSSL,
            serialization.NoEncryption(),
        )
        audit = {
            "apiVersion": "audit.k8s.io/v1",
            "kind": "Policy",
            "omitStages": ["RequestReceived"],
            "rules": [{"level": "Metadata", "users": [USER]}],
        }
        (self._folder / "accounts.key").write_bytes(key)
        (self._folder / "audit.json").write_text(json.dumps(audit))
        (self._folder / "tokens.csv").write_text(f"{admin_token},admin,admin,system:masters\n")
        return self._start(
            "kube-apiserver",
            f"--etcd-servers={etcd}",
            "--bind-address=127.0.0.1",
            "--advertise-address=127.0.0.1",
            f"--secure-port={self.address.split(':')[1]}",
            "--endpoint-reconciler-type=none",
            "--service-cluster-ip-range=10.96.0.0/24",
            "--cert-dir=certs",
            "--token-auth-file=tokens.csv",
            "--authorization-mode=RBAC",
            f"--service-account-issuer=https://{self.address}",
            "--service-account-key-file=accounts.key",
            "--service-account-signing-key-file=accounts.key",
            "--audit-policy-file=audit.json",
            "--audit-log-path=audit.log",
        )

    def _start(self, program, *options):
        with (self._folder / f"{program}.log").open("w") as log:
            process = subprocess.Popen(
                [program, *options], cwd=self._folder, stdout=log, stderr=log
            )
        self._stack.enter_context(process)
        self._stack.callback(process.kill)
        return process

    def _is_ready(self):
        log = self._folder / "kube-apiserver.log"
        assert self.api_server.poll() is None, log.read_text()[-2000:]
        try:
            return self.admin.get("/readyz").is_success
        except httpx2.TransportError:
            return False


@contextmanager
def own_control_plane(folder):
    with ExitStack() as stack:
        yield ControlPlane(folder, stack)
