"""The driver tc, against the kernel, in network namespaces of the tests' own."""

import json
import os
import re
import struct
import subprocess
import sys
from dataclasses import replace
from decimal import Decimal
from ipaddress import ip_address
from pathlib import Path

import pytest

from dpos.files.market_file import read_market
from tenant_client import Mvno, Tenant, Wallet
from tests.support.commands import EXAMPLES, ROOT, command, need, need_program, wait_until
from tests.support.markets import TEMPLATE, market, tenant

ARP, IPV4, IPV6, Q, AD = 0x0806, 0x0800, 0x86DD, 0x8100, 0x88A8
OTHERS, NEIGHBOURS, LANE = "2", "3", "10"
SEND = """
import socket, sys
with socket.socket(socket.AF_PACKET, socket.SOCK_RAW) as raw:
    raw.bind((sys.argv[1], 0))
    for frame in sys.argv[2:]:
        raw.send(bytes.fromhex(frame))
"""
MANY = """
from ipaddress import ip_network
from mvno_server.provision.tc.htb import Htb
from mvno_server.provision.tc.netlink import Kernel

addresses = [
    [ip_network(f"10.{n // 256}.{n % 256}.0/24"), ip_network(f"fd00:{n:x}::/64")]
    for n in range(4100)
]
htb, lanes = Htb("out", addresses, by_source=False), dict.fromkeys(range(3000, 4100), 10**6)
for _ in range(2):
    assert htb.arrange(10**10, lanes) == {}
del Kernel.filters  # An idle round reads no rules.
assert htb.arrange(10**10, lanes) == {}
"""
USER_PLANE = """
import fcntl, os, select, socket, struct, time
from collections import Counter

tun = os.open("/dev/net/tun", os.O_RDWR | os.O_NONBLOCK)
TUNSETIFF, TUN_WITHOUT_HEADER = 0x400454CA, 0x1001
fcntl.ioctl(tun, TUNSETIFF, struct.pack("16sH22x", b"ogstun", TUN_WITHOUT_HEADER))
print("open", flush=True)
input()

# Each subscriber is sent 20 Mbit/s, in packets of 1,250 bytes. The first second fills the queue.
senders = {to: socket.socket(type=socket.SOCK_DGRAM) for to in ("10.45.1.2", "10.45.2.2")}
sent, received = 0, Counter()
began = time.monotonic()
while (seconds := time.monotonic() - began) < 4:
    if sent < seconds * 2000:
        sent += 1
        for subscriber, sender in senders.items():
            try:
                sender.sendto(bytes(1222), socket.MSG_DONTWAIT, (subscriber, 9))
            except BlockingIOError:
                pass
    while select.select([tun], [], [], 0 if sent < seconds * 2000 else 0.0005)[0]:
        packet = os.read(tun, 2000)
        if seconds > 1:
            received[socket.inet_ntoa(packet[16:20])] += len(packet)
print(*(received[subscriber] * 8 / 3e6 for subscriber in senders))
"""


@pytest.fixture
def inside():
    """The words that run a command in a new network namespace, whose interface `out` is silent."""
    need(os.geteuid() == 0 and need_program("tc"), "root")
    subprocess.run(["ip", "netns", "add", name := f"dpos-test-{os.urandom(4).hex()}"], check=True)
    words = ["ip", "netns", "exec", name]
    try:
        shell(words, "echo 1 > /proc/sys/net/ipv6/conf/default/disable_ipv6")
        shell(words, "ip link add out up type veth peer in; ip link set in up")
        yield words
    finally:
        subprocess.run(["ip", "netns", "delete", name], check=True)


@pytest.fixture
def provision(serve, inside, tmp_path):
    """Runs the provisioner, for a tenant that has bought 20 Mbit/s."""
    server = serve()
    with Mvno(server.address) as mvno:
        mvno.rent(tenant("a"), Wallet())

    def run(option, addresses='["10.1.0.0/20", "fd00:0:1::/60"]', match="destination"):
        (config := tmp_path / "tc.toml").write_text(
            f'tenants.a = {addresses}\n[tc]\ninterface = "out"\nlink_mbps = 100\n'
            f'resource = "cpu"\nmbps_per_unit = 1\nmatch = "{match}"'
        )
        words = command("dpos-mvno", "provision", config, "--ledger", server.ledger, option)
        subprocess.run([*inside, *words], check=True)

    return run


def shell(inside, script):
    return subprocess.check_output([*inside, "sh", "-ec", script], text=True)


def packet(destination, source=None, *, icmp=128, hops=64):
    """Its Ethernet type, and its bytes."""
    to = ip_address(destination)
    if to.version == 4:
        ends = ip_address(source or "192.0.2.1").packed + to.packed
        header = struct.pack("!BxH4xBB2x", 0x45, 60, hops, 17) + ends
        checksum = 0xFFFF - sum(struct.unpack("!10H", header)) % 0xFFFF
        return IPV4, header[:10] + checksum.to_bytes(2) + ends + bytes(40)
    ends = ip_address(source or "2001:db8::1").packed + to.packed
    return IPV6, struct.pack("!B3xHBB", 0x60, 24, 58, hops) + ends + bytes([icmp]) + bytes(23)


def frame(kind, payload, tags=()):
    tagged = b"".join(struct.pack("!HH", tag, 7) for tag in tags)
    return bytes.fromhex("020000000001 020000000002") + tagged + kind.to_bytes(2) + payload


def classes_of(inside, frames, device="out"):
    """The class that takes each frame. The nth is sent 2**n times, so counts tell them apart."""

    def counts():
        shown = shell(inside, "tc -s class show dev out")
        found = re.findall(r"htb d905:(\w+) parent.*\n Sent \d+ bytes (\d+) pkt", shown)
        return {name: int(packets) for name, packets in found}

    before = counts()
    copies = [one.hex() for n, one in enumerate(frames) for _ in range(2**n)]
    subprocess.run([*inside, sys.executable, "-I", "-S", "-c", SEND, device, *copies], check=True)
    wait_until(lambda: sum(counts().values()) == sum(before.values()) + len(copies))
    taken = {name: count - before[name] for name, count in counts().items()}
    return [name for n in range(len(frames)) for name, count in taken.items() if count >> n & 1]


def test_each_frame_finds_its_class_whatever_its_tags(provision, inside):
    provision("--once")
    cases = [
        (packet("10.1.15.9"), LANE),
        (packet("fd00:0:1:f::9"), LANE),
        (packet("10.1.16.9", "10.1.0.1"), OTHERS),
        ((ARP, bytes(46)), NEIGHBOURS),
        (packet("ff02::1:ff00:9", icmp=135, hops=255), NEIGHBOURS),
        (packet("fd00:0:1::9", icmp=136, hops=255), NEIGHBOURS),
        (packet("fd00:0:2::9", icmp=135, hops=254), OTHERS),
    ]

    def check(device):
        for tags in ((), (Q,), (AD,), (AD, Q), (Q, Q)):
            frames = [frame(*sent, tags) for sent, _ in cases]
            assert classes_of(inside, frames, device) == [right for _, right in cases], tags

    check("out")
    # A bridge keeps the outer tag beside the frame, as a VLAN device does, and the inner one in it.
    shell(
        inside,
        "ip link add bridge up type bridge mcast_snooping 0;"
        "ip link add port up master bridge type veth peer host;"
        "ip link set host up; ip link set out master bridge",
    )
    wait_until(lambda: shell(inside, "bridge link").count("state forwarding") == 2)
    check("host")


def test_a_tenant_may_have_every_address_and_be_known_by_its_source(provision, inside):
    frames = [frame(*packet("10.1.0.1", "10.9.0.1")), frame(*packet("fd00::1"), [Q])]
    provision("--once", '["0.0.0.0/0", "::/0"]')
    assert classes_of(inside, frames) == [LANE, LANE]
    provision("--once", '["10.9.0.1", "fd00::1"]', "source")
    assert classes_of(inside, frames) == [LANE, OTHERS]


def test_over_a_thousand_tenants_have_both_kinds_of_address(inside):
    subprocess.run([*inside, sys.executable, "-c", MANY], check=True)
    ends = ["10.11.184.1", "fd00:bb8::1", "10.16.3.1", "fd00:1003::1", "10.0.0.1"]
    frames = [frame(*packet(end)) for end in ends]
    assert classes_of(inside, frames) == ["bc8", "bc8", "1013", "1013", OTHERS]


def test_the_rules_of_an_earlier_release_are_taken_over_or_removed(provision, inside):
    earlier = """
        tc qdisc add dev out root handle d905: htb default 2
        tc class add dev out parent d905: classid d905:1 htb rate 100mbit quantum 1514
        tc class add dev out parent d905:1 classid d905:2 htb rate 80mbit quantum 1514
        tc class add dev out parent d905:1 classid d905:10 htb rate 20mbit quantum 1514
        add="tc filter add dev out parent d905:"
        $add prio 32 protocol ip u32 match ip dst 10.1.0.0/20 classid d905:10
        $add prio 33 protocol ipv6 u32 match ip6 dst fd00:0:1::/60 classid d905:10
    """
    shell(inside, earlier)
    provision("--remove")
    assert "htb" not in shell(inside, "tc qdisc show dev out")
    provision("--once")
    afresh = shell(inside, "tc filter show dev out; tc qdisc del dev out root")
    shell(inside, earlier)
    provision("--once")
    assert shell(inside, "tc filter show dev out") == afresh


def test_a_factor_that_contradicts_the_markets_unit_is_not_called_provided(serve, inside, tmp_path):
    terms = market()
    server = serve(terms=replace(terms, resources=(replace(terms.resources[0], unit="Gbit/s"),)))
    with Mvno(server.address) as mvno:
        sold = mvno.rent(tenant("a", cpu=0.5), Wallet()).slice_id
    config = tmp_path / "tc.toml"
    words = command("dpos-mvno", "provision", config, "--ledger", server.ledger, "--once", "--json")

    def provide(factor):
        config.write_text(
            f'tenants.a = "10.1.0.1"\n[tc]\ninterface = "out"\nlink_mbps = 1000\n'
            f'resource = "cpu"\n{factor}'
        )
        return json.loads(subprocess.run([*inside, *words], capture_output=True).stdout)

    assert "sells in Gbit/s, which is 1000" in provide("mbps_per_unit = 1")["not_provided"][sold]
    assert provide("")["provided"] == [sold]
    assert "rate 500Mbit" in shell(inside, "tc class show dev out classid d905:10")

    # A resource that the market no longer has must not stand in the way of --remove.
    config.write_text(config.read_text().replace('"cpu"', '"gone"'))
    assert subprocess.run([*inside, *words], capture_output=True).returncode == 2
    subprocess.run([*inside, *words, "--remove"], check=True)
    assert "d905" not in shell(inside, "tc qdisc show dev out")


def test_tc_mends_its_own_rules_and_touches_no_others(serve, inside, background, tmp_path):
    server = serve(terms=market(capacity=1000, lease_seconds=Decimal(3600)))
    (config := tmp_path / "tc.toml").write_text(
        'tc = { interface = "out", link_mbps = 100, resource = "cpu", mbps_per_unit = 1 }\n'
        'tenants = { a = ["10.1.0.0/20", "fd00:0:1::/60"], b = "10.2.0.2", huge = "10.3.0.3" }'
    )
    with Mvno(server.address) as mvno:
        for name, mbps in (("a", 20), ("huge", 90), ("nobody", 5), ("b", 10), ("b", 5)):
            mvno.rent(tenant(name, cpu=mbps), Wallet())
    provision = [*inside, *command("dpos-mvno", "provision", config, "--ledger", server.ledger)]

    def tc(words):
        return subprocess.check_output([*inside, "tc", *words.split()], text=True)

    def rules():
        rates = re.findall(r"htb d905:(\w+) .*?rate (\d+)Mbit", tc("class show dev out"))
        return dict(rates), sorted(
            re.findall(r"match (\S+) at (?:16|2\d)", tc("filter show dev out"))
        )

    tc("qdisc add dev out root handle 1: tbf rate 1mbit burst 9k limit 9k")
    for option in ("--once", "--remove"):
        refused = subprocess.run([*provision, option], capture_output=True, text=True)
        assert (refused.returncode, "someone else's rules (qdisc tbf" in refused.stderr) == (
            1,
            True,
        )
    assert "tbf" in tc("qdisc show dev out")
    tc("qdisc del dev out root")

    provisioner = background(*provision)
    keys = ["00010000/fffffff0", "0a010000/fffff000", "0a020002/ffffffff", "fd000000/ffffffff"]
    right = {"1": "100", "2": "64", "3": "1", "10": "20", "11": "15"}, keys
    wait_until(lambda: rules() == right)
    wait_until(lambda: provisioner.log.read_text().count('"not_provided"') == 2)
    assert all(why in provisioner.log.read_text() for why in ("only 80 Mbit/s left", "no address"))
    assert "another provisioner" in subprocess.run(provision, capture_output=True, text=True).stderr
    for harm in (
        "filter del dev out parent d905: prio 21 handle 100::1 u32",
        "filter del dev out parent d905: prio 21",
        "class change dev out classid d905:11 htb rate 99mbit",
        "qdisc del dev out root",
    ):
        tc(harm)
        wait_until(lambda: rules() == right)
    subprocess.run([*inside, "ip", "link", "set", "in", "down"], check=True)
    wait_until(lambda: provisioner.log.read_text().count("out is down") == 3)
    provisioner.terminate()
    provisioner.wait()
    with subprocess.Popen([*inside, "tc", "monitor"], stdout=subprocess.PIPE) as monitor:
        assert subprocess.run([*provision, "--once"], capture_output=True).returncode == 1
        monitor.terminate()
        assert monitor.stdout.read() == b""
    subprocess.run([*provision, "--remove"], check=True)
    assert "htb" not in tc("qdisc show dev out")


@pytest.mark.slow
def test_the_testbed_gives_each_slice_its_rate_under_a_flood():
    need(os.geteuid() == 0 and need_program("iperf3"), "root")
    said = subprocess.check_output([sys.executable, ROOT / "scripts/testbed.py", "--json"])
    bought, changed, mended, released, _ = (step["mbps"] for step in json.loads(said)["steps"])
    for rates, video in ((bought, 20), (changed, 30), (mended, 30)):
        assert [rates["video"], rates["meters"]] == pytest.approx([video, 10], rel=0.1)
        assert 0 < rates["flood"] < 1.1 * (40 - video)
    assert released["video"] + released["flood"] == pytest.approx(40, rel=0.1)
    for name, mbps in (("video", 9), ("meters", 1)):
        assert json.loads(said)["sold_out"]["mbps"][name] == pytest.approx([mbps] * 18, rel=0.1)


@pytest.mark.slow
def test_a_slice_is_held_to_its_rate_on_a_5g_cores_tun_device(serve, inside):
    """A script reads the device, as a user plane would. With `-s`, it prints the rates."""
    need(Path("/dev/net/tun").exists(), "TUN devices")
    server = serve(terms=read_market(EXAMPLES / "market.toml"))
    with Mvno(server.address) as mvno:
        mvno.rent(Tenant("video", 1000, {"bandwidth": 5}, TEMPLATE), Wallet())
    shell(inside, "ip tuntap add name ogstun mode tun")
    shell(inside, "ip addr add 10.45.0.1/16 dev ogstun; ip link set ogstun up")
    file = EXAMPLES / "provision-5g.toml"
    once = [*inside, *command("dpos-mvno", "provision", file, "--ledger", server.ledger, "--once")]
    assert "ogstun is down" in subprocess.run(once, capture_output=True, text=True).stderr

    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([*inside, sys.executable, "-c", USER_PLANE], **pipes) as user_plane:
        assert user_plane.stdout.readline() == "open\n"
        subprocess.run(once, check=True)
        in_slice, outside = map(float, user_plane.communicate("\n")[0].split())
    print(f"in the slice: {in_slice:.2f} Mbit/s, outside: {outside:.2f}")
    assert in_slice == pytest.approx(5, rel=0.15)
    assert outside > 10
