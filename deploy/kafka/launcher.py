"""Apache Kafka on loopback, run from its Maven Central jars, for tests, benchmarks and demos.

    python -m deploy.kafka.launcher [--port 9092] [--nodes 3] [--secure]

It needs Java 17 and Maven. The data lives in a temporary folder and goes when the broker stops.
"""

import argparse
import base64
import hashlib
import os
import secrets
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
import uuid
from contextlib import ExitStack, suppress
from pathlib import Path

_POM = Path(__file__).with_name("pom.xml")
_COPY_JARS = "org.apache.maven.plugins:maven-dependency-plugin:3.6.1:copy-dependencies"
# One compiler tier and one collector thread start quickly, and leave the cores to the daemon.
_JAVA = ["java", "-Xmx1g", "-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC", "-XX:-UsePerfData"]
_START_SECONDS = 180


class LaunchError(Exception):
    """Kafka could not be fetched or started."""


def missing_tools() -> list[str]:
    """The programs that would have to be installed first."""
    needed = ["java"] if _jar_folder().is_dir() else ["java", "mvn"]
    return [tool for tool in needed if not shutil.which(tool)]


def _jar_folder() -> Path:
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    return cache / "streamgchmm" / f"kafka-{hashlib.sha256(_POM.read_bytes()).hexdigest()[:12]}"


def _fetch_jars() -> Path:
    folder = _jar_folder()
    if not folder.is_dir():
        folder.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=folder.parent) as scratch:
            jars = Path(scratch, "jars")
            _run("mvn", "-q", "-f", _POM, _COPY_JARS, "-DincludeScope=runtime", f"-DoutputDirectory={jars}")
            with suppress(OSError):  # another launcher got there first
                jars.rename(folder)
    return folder


def _run(*command: str | Path, cwd: Path | None = None) -> None:
    done = subprocess.run(command, cwd=cwd, capture_output=True, text=True, stdin=subprocess.DEVNULL)
    if done.returncode:
        raise LaunchError(f"{command[0]} failed:\n{(done.stdout + done.stderr)[-2000:]}")


def _free_ports(count: int) -> list[int]:
    """Ports below the ephemeral range, so that no client takes one while its broker is down."""
    ports: list[int] = []
    with ExitStack() as held:
        while len(ports) < count:
            port = 15000 + secrets.randbelow(15000)
            with suppress(OSError):
                held.enter_context(socket.create_server(("127.0.0.1", port)))
                ports.append(port)
    return ports


class Broker:
    """One KRaft node or several, as a context manager.

    With `secure`, each node also listens for mutual TLS and for SASL (SCRAM and PLAIN) over TLS. The
    folder then holds `ca.pem`, `client.pem` and `client.key`, and `user` may log in with `password`.
    """

    user = "gateway"

    def __init__(self, nodes: int = 1, *, port: int | None = None, secure: bool = False) -> None:
        self._protocols = {"PLAIN": "PLAINTEXT", "CONTROLLER": "PLAINTEXT"}
        if secure:
            self._protocols |= {"MTLS": "SSL", "SASL": "SASL_SSL"}
        free = iter(_free_ports(nodes * len(self._protocols)))
        self._ports = {node: {name: next(free) for name in self._protocols} for node in range(1, nodes + 1)}
        if port:
            self._ports[1]["PLAIN"] = port
        self._secure = secure
        self._processes: dict[int, subprocess.Popen[bytes]] = {}
        self.password = secrets.token_hex(12)

    @property
    def address(self) -> str:
        return self._addresses("PLAIN")

    @property
    def mutual_tls_address(self) -> str:
        return self._addresses("MTLS")

    @property
    def sasl_address(self) -> str:
        return self._addresses("SASL")

    def __enter__(self) -> "Broker":
        if missing := missing_tools():
            raise LaunchError(f"Kafka needs Java 17 and Maven; install {' and '.join(missing)}")
        self._java = [*_JAVA, "-Dlog4j2.level=WARN", "-cp", f"{_fetch_jars()}/*"]
        self.folder = Path(tempfile.mkdtemp(prefix="kafka-"))
        try:
            if self._secure:
                self._make_certificates()
            self._format()
            self.start()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self.kill()
        shutil.rmtree(self.folder, ignore_errors=True)

    def start(self) -> None:
        """Start every node that is not running, and wait until each answers."""
        stopped = [node for node in self._ports if node not in self._processes]
        for node in stopped:
            with open(self.folder / f"{node}.log", "ab") as log:
                self._processes[node] = subprocess.Popen(
                    [*self._java, "kafka.Kafka", f"{node}.properties"],
                    cwd=self.folder,
                    stdin=subprocess.DEVNULL,
                    stdout=log,
                    stderr=log,
                )
        deadline = time.monotonic() + _START_SECONDS
        for node in stopped:
            while not self._answers(node):
                if self._processes[node].poll() is not None or time.monotonic() > deadline:
                    tail = (self.folder / f"{node}.log").read_text(errors="replace")[-2000:]
                    raise LaunchError(f"Kafka node {node} did not start:\n{tail}")
                time.sleep(0.1)

    def kill(self, *nodes: int) -> None:
        """SIGKILL the given nodes, or all. Their data stays for the next start."""
        for node in nodes or list(self._processes):
            process = self._processes.pop(node)
            process.kill()
            process.wait()

    def _addresses(self, listener: str) -> str:
        return ",".join(f"127.0.0.1:{ports[listener]}" for ports in self._ports.values())

    def _answers(self, node: int) -> bool:
        api_versions_request = bytes.fromhex("0000000a 0012 0000 00000001 ffff")
        with (
            suppress(OSError),
            socket.create_connection(("127.0.0.1", self._ports[node]["PLAIN"]), 2) as link,
        ):
            link.sendall(api_versions_request)
            return bool(link.recv(4))
        return False

    def _format(self) -> None:
        cluster = base64.b64encode(uuid.uuid4().bytes, b"AB").decode().rstrip("=")
        users = [
            f"--add-scram=SCRAM-SHA-{bits}=[name={self.user},password={self.password}]"
            for bits in (256, 512)
            if self._secure
        ]
        for node in self._ports:
            lines = (f"{name}={value}\n" for name, value in self._properties(node).items())
            (self.folder / f"{node}.properties").write_text("".join(lines))
            arguments = ["format", f"--cluster-id={cluster}", f"--config={node}.properties", *users]
            _run(*self._java, "kafka.tools.StorageTool", *arguments, cwd=self.folder)

    def _properties(self, node: int) -> dict[str, object]:
        listeners = {name: f"{name}://127.0.0.1:{port}" for name, port in self._ports[node].items()}
        voters = (f"{voter}@127.0.0.1:{ports['CONTROLLER']}" for voter, ports in self._ports.items())
        replicas = min(3, len(self._ports))
        return {
            "node.id": node,
            "process.roles": "broker,controller",
            "log.dirs": self.folder / f"data-{node}",
            "listeners": ",".join(listeners.values()),
            "advertised.listeners": ",".join(listeners.values()),
            "listener.security.protocol.map": ",".join(map(":".join, self._protocols.items())),
            "inter.broker.listener.name": "PLAIN",
            "controller.listener.names": "CONTROLLER",
            "controller.quorum.voters": ",".join(voters),
            "offsets.topic.replication.factor": replicas,
            "transaction.state.log.replication.factor": replicas,
            "transaction.state.log.min.isr": replicas // 2 + 1,
            "min.insync.replicas": replicas // 2 + 1,
            "offsets.topic.num.partitions": replicas,
            "transaction.state.log.num.partitions": replicas,
            # Short waits and few threads: this broker serves one impatient user.
            "group.initial.rebalance.delay.ms": 0,
            "group.min.session.timeout.ms": 1000,
            "broker.heartbeat.interval.ms": 500,
            "broker.session.timeout.ms": 4000,
            "log.cleaner.backoff.ms": 1000,
            "log.retention.check.interval.ms": 10_000,
            "log.segment.delete.delay.ms": 5000,
            "log.cleaner.dedupe.buffer.size": 2**23,
            "num.network.threads": 2,
            "num.io.threads": 4,
            **(self._security_properties() if self._secure else {}),
        }

    def _security_properties(self) -> dict[str, object]:
        login = "listener.name.sasl.{}.sasl.jaas.config".format
        scram = "org.apache.kafka.common.security.scram.ScramLoginModule required;"
        plain = "org.apache.kafka.common.security.plain.PlainLoginModule required"
        return {
            "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
            "allow.everyone.if.no.acl.found": "true",
            "super.users": "User:ANONYMOUS",
            "ssl.keystore.type": "PEM",
            "ssl.keystore.location": self.folder / "broker-with-key.pem",
            "ssl.truststore.type": "PEM",
            "ssl.truststore.location": self.folder / "ca.pem",
            "listener.name.mtls.ssl.client.auth": "required",
            "listener.name.sasl.sasl.enabled.mechanisms": "PLAIN,SCRAM-SHA-256,SCRAM-SHA-512",
            login("scram-sha-256"): scram,
            login("scram-sha-512"): scram,
            login("plain"): f'{plain} user_{self.user}="{self.password}";',
        }

    def _make_certificates(self) -> None:
        request = "openssl req -x509 -nodes -days 30 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1"
        leaf = (
            "-CA ca.pem -CAkey ca.key -addext basicConstraints=CA:FALSE -addext subjectAltName=IP:127.0.0.1"
        )
        for name, role in (("ca", "-addext keyUsage=keyCertSign"), ("broker", leaf), ("client", leaf)):
            command = f"{request} -subj /CN={name} -keyout {name}.key -out {name}.pem {role}"
            _run(*command.split(), cwd=self.folder)
        parts = (self.folder / "broker.key", self.folder / "broker.pem")
        (self.folder / "broker-with-key.pem").write_text("".join(part.read_text() for part in parts))


def main() -> None:
    parser = argparse.ArgumentParser(description="Run Apache Kafka on loopback until interrupted.")
    parser.add_argument("--port", type=int, default=9092)
    parser.add_argument("--nodes", type=int, choices=(1, 3), default=1)
    parser.add_argument("--secure", action="store_true", help="also listen for mutual TLS and for SASL")
    arguments = parser.parse_args()
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with Broker(arguments.nodes, port=arguments.port, secure=arguments.secure) as broker:
            print(f"Kafka is at {broker.address}; Ctrl-C stops it.", flush=True)
            if arguments.secure:
                print(f"Mutual TLS is at {broker.mutual_tls_address}, with the files in {broker.folder}.")
                print(f"SASL is at {broker.sasl_address}, for {broker.user} / {broker.password}.", flush=True)
            signal.pause()
    except KeyboardInterrupt:
        pass
    except LaunchError as error:
        sys.exit(str(error))


if __name__ == "__main__":
    main()
