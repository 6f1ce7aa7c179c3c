"""The server's socket, which carries health data in the clear only on loopback."""

import ipaddress
import socket
import ssl
from pathlib import Path
from typing import NamedTuple

from streamgchmm.errors import SettingsError, StreamGCHMMError
from streamgchmm.service.settings import split_address
from streamgchmm.web.server.watched import Watched


class Listening(NamedTuple):
    """The flags of these names."""

    listen: str
    https_cert: Path | None = None
    https_key: Path | None = None
    behind_proxy: bool = False

    def address(self) -> tuple[str, int]:
        """The host and port, if it is safe to listen there. Raises `SettingsError`."""
        try:
            address = split_address(self.listen)
        except ValueError:
            address = None
        if address is None:
            raise SettingsError(
                f"--listen {self.listen!r} is not valid; give HOST:PORT, such as 127.0.0.1:8464"
            )
        if not (_is_loopback(address[0]) or self.https_cert or self.behind_proxy):
            raise SettingsError(
                f"--listen {self.listen} would send health data over the network without TLS; "
                "give --https-cert and --https-key, or --behind-proxy if a proxy provides TLS"
            )
        return address

    def certificate(self) -> Watched[ssl.SSLContext] | None:
        """A renewal that cannot be loaded, as when only one file is new yet, leaves the old one in use."""
        if self.https_cert is None:
            if self.https_key:
                raise SettingsError("--https-key is given without its certificate; add --https-cert")
            return None
        watched = Watched([self.https_cert, self.https_key], "--https-cert", self._tls)

        def use_latest(connection: ssl.SSLObject | ssl.SSLSocket, *_: object) -> None:
            connection.context = watched.content

        watched.content.sni_callback = use_latest  # OpenSSL calls it at every handshake, with a name or not
        return watched

    def _tls(self) -> ssl.SSLContext:
        assert self.https_cert
        context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
        try:
            context.load_cert_chain(self.https_cert, self.https_key, "")  # None would prompt for a password
        except OSError as error:
            raise SettingsError(
                f"cannot load --https-cert and --https-key: {error.strerror}; "
                "give matching PEM files, with a key that is not encrypted"
            ) from None
        return context

    def bind(self) -> socket.socket:
        host, port = self.address()
        try:
            bound = socket.create_server(
                (host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET
            )
        except OSError as error:
            raise StreamGCHMMError(
                f"cannot listen on {self.listen}: {error.strerror}; give --listen a free HOST:PORT"
            ) from None
        # Connections inherit this. Without it, a body waits 40 ms for its headers to be acknowledged.
        bound.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        return bound

    def url(self, port: int) -> str:
        host = self.address()[0]
        host = "localhost" if host in ("0.0.0.0", "::") else f"[{host}]" if ":" in host else host
        return f"{'https' if self.https_cert else 'http'}://{host}:{port}/"


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
