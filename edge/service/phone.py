"""The address of the phone page, as text and as a QR code."""

import socket

import psutil
import segno

from swarmscope.core.errors import InputError
from swarmscope.core.language import N_
from swarmscope.core.web.addresses import is_loopback, service_url
from swarmscope.edge.rig import ServiceConfig


def phone_urls(service: ServiceConfig) -> list[str]:
    """One for each of this machine's networks, wireless first."""
    if is_loopback(service.host) or not service.token:
        text = N_(
            'A phone cannot reach the service yet. In rig.toml set host = "0.0.0.0" and a token under '
            "[service], restart the service, and put the phone on this machine's network."
        )
        raise InputError(text)
    hosts = [service.host]
    if service.host in ("0.0.0.0", "::"):
        interfaces = sorted(psutil.net_if_addrs().items(), key=lambda item: not item[0].startswith("w"))
        hosts = [
            a.address
            for _, found in interfaces
            for a in found
            if a.family == socket.AF_INET and not is_loopback(a.address)
        ]
    if not hosts:
        raise InputError(N_("This machine is on no network. Start its hotspot, or join the phone's."))
    return [f"{service_url(host, service.port)}/?token={service.token}" for host in hosts]


def qr_lines(url: str) -> list[str]:
    """Two modules to a character. Blocks are the light modules, so show them light on dark."""
    rows = [list(row) for row in segno.make(url, error="l", micro=False).matrix_iter(border=2)]
    rows += [[0] * len(rows[0])] * (len(rows) % 2)
    return [
        "".join("█▀▄ "[2 * bool(a) + bool(b)] for a, b in zip(*pair, strict=True))
        for pair in zip(rows[::2], rows[1::2], strict=True)
    ]
