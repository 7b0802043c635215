"""The link's network side: UDP sockets, and a TUN device for IP packets."""

import errno
import os
import re
import selectors
import socket
import struct
import sys
from collections.abc import Callable, Hashable, Sequence
from contextlib import ExitStack, suppress
from functools import partial
from typing import Any, NamedTuple

from ...errors import InputError
from .datagrams import IP_PORT, MOST_BYTES, Record
from .fair_queue import Datagram

Address = str | int
"""A UDP address: `HOST:PORT`, `[IPV6]:PORT`, or a port alone, which means loopback."""

_LOOPBACK = "127.0.0.1"
_ADDRESS = re.compile(r"(?:\[(?P<v6>[^\]]+)\]:|(?P<host>[^:\[\]]*):)?(?P<port>[0-9]{1,5})")
# Enough for a video's key frame to arrive in one burst. The system may grant less.
_SOCKET_BYTES = 1 << 21
# No more are read from one socket in a row, so that a flood on it does not starve the others.
_BATCH = 64

# From Linux's <asm/socket.h> and <linux/sock_diag.h>: the ninth number counts a socket's drops.
_SO_MEMINFO = 55
_MEMINFO = struct.Struct("9I")

# From Linux's <linux/if_tun.h>.
_TUN_PATH = "/dev/net/tun"
_TUNSETIFF = 0x400454CA
_IFF_TUN = 0x0001
_IFF_NO_PI = 0x1000
_INTERFACE_REQUEST = struct.Struct("16sH22x")
_TUN_NAME = re.compile(r"[\w.-]{1,15}", re.ASCII)

_TCP_AND_UDP = (b"\x06", b"\x11")


class _Place(NamedTuple):
    family: socket.AddressFamily
    address: Any


def _resolve(flag: str, address: Address, least_port: int) -> _Place:
    match = _ADDRESS.fullmatch(str(address))
    if not match or not least_port <= int(match["port"]) < 2**16:
        raise InputError(
            f"{flag} is {address!r}; give a port from 1 to 65535, HOST:PORT or [IPV6]:PORT"
        )
    host = match["v6"] or match["host"] or _LOOPBACK
    try:
        found = socket.getaddrinfo(host, int(match["port"]), type=socket.SOCK_DGRAM)
    except (OSError, ValueError) as error:
        raise InputError(f"{flag}: the host {host!r} is not known; give its IP address") from error
    # A name such as localhost has addresses of both families, and most programs listen on IPv4.
    family, *_, place = min(found, key=lambda each: each[0] != socket.AF_INET)
    return _Place(family, place)


def _bind(udp: socket.socket, address: Address, place: _Place) -> None:
    try:
        udp.bind(place.address)
    except OSError as error:
        causes = {
            errno.EADDRINUSE: "the port is in use; end the program that has it, or choose another",
            errno.EACCES: "a port below 1024 needs root; choose a higher one",
            errno.EADDRNOTAVAIL: "this machine has no such address; give its own, or a port alone",
        }
        raise InputError(f"--udp-in {address}: {causes.get(error.errno or 0, error)}") from error


def _open_tun(name: str) -> int:
    """Attach to a TUN device, or make one that lasts until it is closed."""
    if not _TUN_NAME.fullmatch(name) or name in (".", ".."):
        raise InputError(
            f"--tun is {name!r}; give a name of 1 to 15 letters and digits, like otfs0"
        )
    if sys.platform != "linux":
        raise InputError("--tun needs Linux; carry datagrams with --udp-in and --udp-out")
    import fcntl  # Not every system has it.

    no_rights = (
        "this user has no permission for it (CAP_NET_ADMIN); run as root, or make the device "
        f"once with `sudo ip tuntap add dev {name} mode tun user $USER`"
    )
    no_driver = f"there is no {_TUN_PATH}; run `sudo modprobe tun`, or pass it to the container"
    causes = {
        errno.EPERM: no_rights,
        errno.EACCES: f"this user has no permission to open {_TUN_PATH}; run as root, or allow it "
        f"with `sudo chmod 666 {_TUN_PATH}`",
        errno.ENOENT: no_driver,
        errno.ENODEV: no_driver,
        errno.EBUSY: "the device is in use; end the program that has it, or choose another name",
        errno.EINVAL: "another kind of interface has this name; choose another",
    }
    try:
        with ExitStack() as opened:
            descriptor = os.open(_TUN_PATH, os.O_RDWR | os.O_NONBLOCK)
            opened.callback(os.close, descriptor)
            request = _INTERFACE_REQUEST.pack(name.encode(), _IFF_TUN | _IFF_NO_PI)
            fcntl.ioctl(descriptor, _TUNSETIFF, request)
            opened.pop_all()
    except OSError as error:
        raise InputError(f"--tun {name}: {causes.get(error.errno or 0, error)}") from error
    return descriptor


def ip_flow(packet: bytes) -> Hashable:
    """Return an IP packet's protocol and addresses, with its ports if it is whole TCP or UDP."""
    if packet[:1] >= b"\x60":
        protocol = packet[6:7]
        addresses = packet[8:40]
        transport = packet[40:44]
    else:
        protocol = packet[9:10]
        addresses = packet[12:20]
        start = 4 * (int.from_bytes(packet[:1]) & 0x0F)
        is_fragment = int.from_bytes(packet[6:8]) & 0x3FFF
        transport = b"" if is_fragment else packet[start : start + 4]
    return protocol + addresses + (transport if protocol in _TCP_AND_UDP else b"")


class Network(ExitStack):
    """The sockets and the TUN device of one end. Use it in a `with` block.

    The n-th address of `udp_in` feeds the link port n, and the n-th of `udp_out` gets what arrives
    for that port. Nothing that arrives by air can name another destination.
    """

    def __init__(
        self, udp_in: Sequence[Address], udp_out: Sequence[Address], tun: str | None
    ) -> None:
        super().__init__()
        if max(len(udp_in), len(udp_out)) > IP_PORT:
            raise InputError(f"a link has {IP_PORT} UDP ports each way; use --tun for more")
        self._tun = tun
        self._listeners: list[socket.socket] = []
        self._outlets: dict[int, Callable[[bytes], object]] = {}
        self._undelivered = 0
        self._notes: dict[Hashable, str] = {}
        try:
            self._selector = self.enter_context(selectors.DefaultSelector())
            for port, address in enumerate(udp_in):
                self._listen(port, address)
            for port, address in enumerate(udp_out):
                place = _resolve("--udp-out", address, least_port=1)
                self._outlets[port] = partial(_send, self._sender(port, place), place.address)
            if tun is not None:
                descriptor = _open_tun(tun)
                self.callback(os.close, descriptor)
                read = partial(self._read_tun, descriptor)
                self._selector.register(descriptor, selectors.EVENT_READ, read)
                self._outlets[IP_PORT] = partial(os.write, descriptor)
        except BaseException:
            self.close()
            raise

    def _socket(self, family: socket.AddressFamily) -> socket.socket:
        udp = self.enter_context(socket.socket(family, socket.SOCK_DGRAM))
        udp.setblocking(False)
        for option in (socket.SO_RCVBUF, socket.SO_SNDBUF):
            with suppress(OSError):
                udp.setsockopt(socket.SOL_SOCKET, option, _SOCKET_BYTES)
        return udp

    def _listen(self, port: int, address: Address) -> None:
        place = _resolve("--udp-in", address, least_port=0)
        udp = self._socket(place.family)
        _bind(udp, address, place)
        self._listeners.append(udp)
        self._selector.register(udp, selectors.EVENT_READ, partial(_read_udp, udp, port))

    def _sender(self, port: int, place: _Place) -> socket.socket:
        """Send from the port's own listener if it can reach `place`, so that replies come back."""
        for udp in self._listeners[port : port + 1]:
            host = udp.getsockname()[0]
            if udp.family == place.family and host in (place.address[0], "0.0.0.0", "::"):
                return udp
        return self._socket(place.family)

    def _read_tun(self, descriptor: int) -> Datagram:
        try:
            packet = os.read(descriptor, MOST_BYTES)
        except BlockingIOError:
            raise
        except OSError as error:
            raise InputError(
                f"--tun {self._tun}: the device has gone; start the link again"
            ) from error
        return Datagram(IP_PORT, ip_flow(packet), packet)

    @property
    def listening(self) -> tuple[tuple[str, int], ...]:
        """The host and the port of each socket of `udp_in`."""
        return tuple(udp.getsockname()[:2] for udp in self._listeners)

    def receive(self, timeout_s: float) -> list[Datagram]:
        """Wait at most `timeout_s` for datagrams to send, and return those that have come."""
        arrived = []
        for key, _ in self._selector.select(timeout_s):
            with suppress(BlockingIOError):
                for _ in range(_BATCH):
                    arrived.append(key.data())
        return arrived

    def deliver(self, datagram: Record) -> None:
        """Hand on a received datagram, without waiting. One that cannot go is counted."""
        flag = "--tun" if datagram.port == IP_PORT else f"--udp-out number {datagram.port + 1}"
        if datagram.port not in self._outlets:
            self._undelivered += 1
            self._notes[datagram.port] = f"datagrams came for {flag}, which was not given"
            return
        try:
            self._outlets[datagram.port](datagram.data)
        except OSError as error:
            self._undelivered += 1
            is_down = datagram.port == IP_PORT and error.errno == errno.EIO
            cause = f"run `ip link set {self._tun} up`" if is_down else error.strerror
            self._notes[datagram.port] = f"{flag} did not take some datagrams: {cause}"

    @property
    def dropped(self) -> int:
        """How many datagrams could not be delivered, or found a listening socket's buffer full."""
        return self._undelivered + sum(map(_overflowed, self._listeners))

    @property
    def notes(self) -> list[str]:
        """Why datagrams could not be delivered."""
        return list(self._notes.values())


def _read_udp(udp: socket.socket, port: int) -> Datagram:
    data, sender = udp.recvfrom(MOST_BYTES)
    return Datagram(port, (port, sender), data)


def _send(udp: socket.socket, address: Any, data: bytes) -> None:
    udp.sendto(data, address)


def _overflowed(udp: socket.socket) -> int:
    """Return how many datagrams the system has dropped at a socket. Only Linux tells."""
    with suppress(OSError, struct.error):
        if sys.platform == "linux":
            told = udp.getsockopt(socket.SOL_SOCKET, _SO_MEMINFO, _MEMINFO.size)
            return int(_MEMINFO.unpack(told)[-1])
    return 0
