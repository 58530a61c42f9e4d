"""Hosts in network namespaces, joined by slow links to a bridge.

    host: eth0 ── wire ─[access bridge]─ near tap ═ wirefilter ═ far tap ─[core bridge]
                                         (the cap)  (the delay)

All but eth0 is in the caller's namespace, which main.py has made. So eth0 counts what a host offers, before the cap.
"""

import ctypes
import os
import secrets
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from checks import expect, wait_for

CLONE_NEWNET = 0x40000000
LIBC = ctypes.CDLL(None, use_errno=True)


def run(command: str, *paths: Path | str) -> None:
    subprocess.run([*command.split(), *paths], check=True)


def enter(namespace: int) -> None:
    if LIBC.setns(namespace, CLONE_NEWNET) != 0:
        raise OSError(ctypes.get_errno(), "setns")


@dataclass(frozen=True)
class Host:
    name: str
    number: int
    namespace: str

    @property
    def ip(self) -> str:
        return f"192.0.2.{self.number}"

    @property
    def lan_ip(self) -> str:
        return f"198.51.100.{self.number}"

    @property
    def mac(self) -> str:
        return f"02:00:00:00:00:{self.number:02x}"

    @contextmanager
    def inside(self) -> Iterator[None]:
        """Moves this thread to the host. Sockets and processes that it makes meanwhile stay there."""
        with open("/proc/thread-self/ns/net") as outside, open(f"/run/netns/{self.namespace}") as host:
            enter(host.fileno())
            try:
                yield
            finally:
                enter(outside.fileno())

    def bytes_sent(self) -> int:
        """Ethernet, IP and TCP headers included."""
        with self.inside():
            counters = Path("/proc/thread-self/net/dev").read_text()
        return int(counters.split("eth0:")[1].split()[8])

    def cut(self) -> None:
        """Loses its packets out of its sight, as a fault at its provider would."""
        run(f"ip link set far{self.number} nomaster")

    def heal(self) -> None:
        run(f"ip link set far{self.number} master core")


def build(names: list[str], delay_ms: int, cap_bps: int, directory: Path) -> list[Host]:
    """Makes a host for each name, known as NAME.example and NAME.vpn.example. They are `delay_ms` apart, one way."""
    expect(os.getpid() == 1, "the network is built only in the namespaces that main.py makes")
    token = secrets.token_hex(4)
    hosts = [Host(name, number, f"bcube-{token}-{name}") for number, name in enumerate(names, 1)]
    confine_names(hosts, directory)
    # The switch hands packets to wirefilter over a Unix socket, whose default queue would lose most of a burst.
    Path("/proc/sys/net/unix/max_dgram_qlen").write_text("4096")
    run("ip link add name core up type bridge")
    for host in hosts:
        add_host(host, hosts)
        add_link(host, delay_ms / 2, cap_bps, directory)
    return hosts


def add_lan(hosts: list[Host]) -> None:
    """Gives one site's hosts a second link, with no delay, on which they are known as NAME.lan.example."""
    run("ip link add name lan up type bridge")
    for host in hosts:
        run(f"ip link add name lan{host.number} up master lan type veth peer name eth1 netns {host.namespace}")
        with host.inside():
            run("ip link set eth1 up")
            run(f"ip address add {host.lan_ip}/24 dev eth1")


def confine_names(hosts: list[Host], directory: Path) -> None:
    """Leaves a hosts file as the only resolver. The mounts are private to the test."""
    lines = [f"{host.ip} {host.name}.example {host.name}.vpn.example\n" for host in hosts]
    lines += [f"{host.lan_ip} {host.name}.lan.example\n" for host in hosts]
    files = {"hosts": "127.0.0.1 localhost\n" + "".join(lines), "nsswitch.conf": "hosts: files\n", "resolv.conf": ""}
    for name, text in files.items():
        (directory / name).write_text(text)
        if Path("/etc", name).exists():
            run("mount --bind", directory / name, f"/etc/{name}")
    # This hides the sockets of the machine's own resolvers, and keeps the namespaces' names out of its /run/netns.
    run("mount -t tmpfs tmpfs /run")


def add_host(host: Host, hosts: list[Host]) -> None:
    run(f"ip netns add {host.namespace}")
    run(f"ip link add name wire{host.number} type veth peer name eth0 address {host.mac} netns {host.namespace}")
    with host.inside():
        run("ip link set lo up")
        # With segmentation offload, the counters would miss most headers.
        run("ip link set eth0 gso_max_segs 1 addrgenmode none")
        run("ip link set eth0 up")
        run(f"ip address add {host.ip}/24 dev eth0")
        for other in hosts:
            if other != host:
                run(f"ip neighbour add {other.ip} lladdr {other.mac} dev eth0 nud permanent")


def add_link(host: Host, delay_ms: float, cap_bps: int, directory: Path) -> None:
    wire, access, near, far = (f"{part}{host.number}" for part in ("wire", "access", "near", "far"))
    run(f"ip link add name {access} up type bridge")
    run(f"ip tuntap add {near} mode tap")
    run(f"ip tuntap add {far} mode tap")
    for port, bridge in ((wire, access), (near, access), (far, "core")):
        run(f"ip link set {port} master {bridge} up")
    run(f"tc qdisc add dev {near} root tbf rate {cap_bps}bit burst 16kb latency 200ms")

    # Both end with the process namespace. They go first on a busy machine, as real links don't wait for a processor.
    socket = f"/run/switch{host.number}"
    with (directory / f"link-{host.name}.log").open("w") as log:

        def start(command: str) -> None:
            # Each ends when its input does, so it gets a pipe that it holds open itself.
            reader, writer = os.pipe()
            subprocess.Popen(f"nice -n -10 {command}".split(), stdin=reader, stdout=log, stderr=log, pass_fds=[writer])
            os.close(reader)
            os.close(writer)

        start(f"vde_switch --hub --tap {near} --sock {socket}")
        wait_for(f"the switch of {host.name}", Path(socket, "ctl").exists)
        start(f"wirefilter -v {socket}:tap://{far} -d {delay_ms}")

    def forwards(port: str) -> bool:
        return b"state forwarding" in subprocess.check_output(["bridge", "link", "show", "dev", port])

    wait_for(f"the link of {host.name}", lambda: all(map(forwards, (wire, near, far))))
