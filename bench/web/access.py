"""Decides which requests are answered. It matters, since the page switches real power."""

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
    """Who may use a server: the names that it goes by, and the token that it asks for."""

    host: str  # that it listens on
    token: str
    other_names: tuple[str, ...] = ()

    def refusal(self, request: Request) -> tuple[int, str] | None:
        """Gives the status and the reason if the request is refused, and otherwise None."""
        if not self._is_our_name(request.headers.get("host", "")):
            return 403, "This server does not go by that name. Start it with --allow-host NAME."
        if _is_from_another_site(request):
            return 403, "Requests from other sites are refused."
        if self._needs_token(request) and not self._has_token(request):
            return 401, "This needs the token. Open the link that 'cellbench serve' printed."
        return None

    def _needs_token(self, request: Request) -> bool:
        if not _only_reads(request):
            return True
        return _is_for_the_api(request) and not is_loopback(self.host)  # the page holds no data

    def _has_token(self, request: Request) -> bool:
        given = request.headers.get("authorization", "").removeprefix("Bearer ")
        if not given and _only_reads(request):  # a download link cannot set a header
            given = request.query_params.get("token", "")
        return secrets.compare_digest(given.encode(), self.token.encode())

    def _is_our_name(self, host: str) -> bool:
        """Says whether a Host header names this server.

        Another site can point its own name at this machine, but cannot be an address.
        """
        try:
            name = urlsplit(f"//{host}").hostname or ""
        except ValueError:
            return False
        if is_loopback(name) or name in map(str.lower, self.other_names):
            return True
        if is_loopback(self.host):
            return False
        our_names = (self.host.lower(), socket.gethostname().lower())
        return name in our_names or _address(name) is not None


def is_loopback(name: str) -> bool:
    """Says whether a name or an address can be reached only from this machine."""
    address = _address(name)
    if address is None:
        return name.lower() == "localhost"
    return address.is_loopback


def _only_reads(request: Request) -> bool:
    return request.method in ("GET", "HEAD")


def _is_for_the_api(request: Request) -> bool:
    return request.url.path.startswith("/api/")


def _is_from_another_site(request: Request) -> bool:
    """Says whether a browser sent it for another site's page. A link to our page is no such."""
    site = request.headers.get("sec-fetch-site")
    if site in ("cross-site", "same-site") and _is_for_the_api(request):
        return True
    origin = request.headers.get("origin")
    if origin is None:
        return False
    _, _, origin_host = origin.partition("://")
    return origin_host.lower() != request.headers.get("host", "").lower()


def _address(name: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        return ipaddress.ip_address(name)
    except ValueError:
        return None
