"""Where a webhook may go. The lab's own network is allowed, since that is where an MES is."""

import re
import socket
from dataclasses import dataclass
from ipaddress import IPv4Address, IPv6Address, ip_address, ip_network
from urllib.parse import urlsplit

from procedures.errors import InputError

_NAT64 = ip_network("64:ff9b::/96")
_CLOUD_METADATA = {ip_address("fd00:ec2::254"), ip_address("100.100.100.200")}  # those that are not link-local


@dataclass(frozen=True)
class Target:
    tls: bool
    host: str
    port: int
    path: str
    addresses: list[str]  # checked. Connect to these: a second look-up could give another answer


def checked_target(url: str) -> Target:
    """Resolve a webhook's address, and refuse one that is not allowed. The look-up can take seconds."""
    try:
        parts = urlsplit(url)
        host, port = parts.hostname, parts.port
    except ValueError:
        host = None
    if not host or parts.scheme not in ("http", "https") or not re.fullmatch(r"[!-~]+", url):
        raise InputError("Give an address such as https://mes.example.com/labsys, in plain ASCII.", field="url")
    if parts.username is not None:
        raise InputError("The address cannot hold a user name or password; check the signature instead.", field="url")
    tls = parts.scheme == "https"
    port = port or (443 if tls else 80)
    try:
        addresses = look_up(host, port)
    except (OSError, UnicodeError):
        raise InputError(f"The name {host} cannot be found from this server.", field="url") from None
    for address in addresses:
        if kind := _forbidden_kind(ip_address(address)):
            raise InputError(f"{host} leads to {address}, {kind}, which is refused.", field="url")
    return Target(tls, host, port, (parts.path or "/") + (f"?{parts.query}" if parts.query else ""), addresses)


def look_up(host: str, port: int) -> list[str]:
    return list(dict.fromkeys(str(found[4][0]) for found in socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)))


def _forbidden_kind(address: IPv4Address | IPv6Address) -> str:
    if isinstance(address, IPv6Address):
        translated = IPv4Address(int(address) & 0xFFFFFFFF) if address in _NAT64 else None
        address = address.ipv4_mapped or address.sixtofour or translated or address
    if address.is_link_local:
        return "a link-local address"
    if address in _CLOUD_METADATA:
        return "a cloud's metadata service"
    return "not the address of one computer" if address.is_multicast or address.is_unspecified else ""
