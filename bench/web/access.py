"""Who may ask what. The page switches real power."""

import ipaddress
import secrets
import socket
from dataclasses import dataclass
from urllib.parse import urlsplit

from fastapi import Request

SECURITY_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data: blob:;"
        " frame-ancestors 'none'; base-uri 'none'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-cache",
}


@dataclass(frozen=True)
class Access:
    host: str  # that it listens on
    token: str
    other_names: tuple[str, ...] = ()

    def refusal(self, request: Request) -> tuple[int, str] | None:
        """The status and the reason, if the request is refused."""
        host, origin = request.headers.get("host", ""), request.headers.get("origin")
        if not self._is_our_name(host):
            return 403, "This server does not go by that name. Start it with --allow-host NAME."
        reads = request.method in ("GET", "HEAD")
        is_api = request.url.path.startswith("/api/")
        foreign = request.headers.get("sec-fetch-site") in ("cross-site", "same-site") and is_api
        if foreign or (origin is not None and origin.partition("://")[2].lower() != host.lower()):
            return 403, "Requests from other sites are refused."
        if reads and (is_loopback(self.host) or not is_api):  # the page's own files hold no data
            return None
        given = request.headers.get("authorization", "").removeprefix("Bearer ")
        given = given or (request.query_params.get("token", "") if reads else "")
        if not secrets.compare_digest(given.encode(), self.token.encode()):
            return 401, "This needs the token. Open the link that 'cellbench serve' printed."
        return None

    def _is_our_name(self, host: str) -> bool:
        """Another site can point its own name at this machine, but cannot be an address."""
        try:
            name = urlsplit(f"//{host}").hostname or ""
        except ValueError:
            return False
        if is_loopback(name) or name in map(str.lower, self.other_names):
            return True
        ours = (self.host.lower(), socket.gethostname().lower())
        return not is_loopback(self.host) and (name in ours or _address(name) is not None)


def is_loopback(name: str) -> bool:
    return address.is_loopback if (address := _address(name)) else name.lower() == "localhost"


def _address(name: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        return ipaddress.ip_address(name)
    except ValueError:
        return None
