"""One organisation: its host, its directory, and the node that it runs by the guide."""

import json
import subprocess
from http.client import HTTPConnection
from pathlib import Path
from typing import Any

from checks import expect, wait_for
from guide import Guide
from network import Host

PATIENCE_S = 120


class Site:
    def __init__(self, host: Host, guide: Guide, root: Path, values: dict[str, str]) -> None:
        self.host, self.name, self.guide = host, host.name, guide
        self.directory = root / host.name
        self.directory.mkdir()
        self.home = self.directory / "home"
        self.values = values | {"NAME": host.name, "HOST": f"{host.name}.example"}
        # Nothing is inherited, so no proxy or RPC setting can lead a command elsewhere.
        self.environment = {"PATH": f"{self.directory}/bin:{root}/bin:/usr/bin:/bin", "HOME": str(self.directory)}
        self.start_heading = "Start"
        self.node: subprocess.Popen | None = None

    def spawn(self, script: str, output: Any) -> subprocess.Popen:  # noqa: ANN401
        with self.host.inside():
            return subprocess.Popen(
                ["bash", "-euo", "pipefail", "-c", script],
                cwd=self.directory,
                env=self.environment,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=subprocess.STDOUT,
                text=True,
            )

    def shell(self, script: str, status: int = 0) -> str:
        process = self.spawn(script, subprocess.PIPE)
        output, _ = process.communicate(timeout=PATIENCE_S)
        report = f"{script}\n{output}\nstatus {process.returncode}\n\n"
        with (self.directory / "commands.log").open("a") as log:
            log.write(report)
        expect(process.returncode == status, f"this ends with status {status} at {self.name}:\n{report}")
        return output

    def follow(self, heading: str, index: int = 0, *, status: int = 0, **values: str) -> str:
        """Runs a block of the guide to its end."""
        return self.shell(self.guide.script(heading, index, self.values | values), status)

    def install(self, program: Path) -> None:
        """Replaces this host's `bcube` with a file of its own, as the guide's `install` does."""
        (self.directory / "bin").mkdir(exist_ok=True)
        subprocess.run(["install", program, self.directory / "bin/bcube"], check=True)

    def runs_installed_program(self) -> bool:
        return Path(f"/proc/{self.node.pid}/exe").samefile(self.directory / "bin/bcube")

    def launch(self, heading: str, index: int = 0) -> None:
        expect(self.node is None, f"{self.name}'s key never runs twice")
        # Bash becomes the last command of its script, so this process is the node.
        with (self.directory / "node.log").open("a") as log:
            self.node = self.spawn(self.guide.script(heading, index, self.values).strip(), log)

    def start(self, heading: str | None = None, index: int = 0) -> None:
        self.launch(heading or self.start_heading, index)
        wait_for(f"{self.name} to answer", self.answers)

    def kill(self) -> None:
        node, self.node = self.node, None
        node.kill()
        node.wait()

    def stop(self) -> None:
        node, self.node = self.node, None
        node.terminate()
        expect(node.wait(PATIENCE_S) == 0, f"SIGTERM stops {self.name} with status 0")

    def request(self, path: str, body: str | None = None) -> tuple[int, Any]:
        expect(self.node.poll() is None, f"{self.name} is running")
        connection = HTTPConnection("127.0.0.1", 8545, timeout=PATIENCE_S)
        try:
            with self.host.inside():
                connection.request("POST" if body else "GET", path, body, {"Content-Type": "application/json"})
            response = connection.getresponse()
            return response.status, json.load(response)
        finally:
            connection.close()

    def call(self, method: str, *params: object) -> Any:  # noqa: ANN401
        _, reply = self.request("/", json.dumps({"jsonrpc": "2.0", "id": 1, "method": method, "params": params}))
        expect("result" in reply, f"{self.name} answers {method}: {reply}")
        return reply["result"]

    def answers(self) -> bool:
        try:
            return bool(self.health())
        except ConnectionError:
            return False

    def is_live_as(self, name: str) -> bool:
        """A node on a signer closes its port for a moment when its role changes."""
        try:
            status = self.status()
        except ConnectionError:
            return False
        return (status["name"], status["state"]) == (name, "live")

    def health(self) -> int:
        return self.request("/health")[0]

    def status(self) -> dict:
        return self.call("bcube_status")

    def head(self) -> int:
        return int(self.call("eth_blockNumber"), 16)

    def block(self, number: int) -> dict:
        return self.call("eth_getBlockByNumber", hex(number), True)

    def balance(self, account: str) -> int:
        return int(self.call("eth_getBalance", account, "latest"), 16)

    def peer(self, other: "Site") -> dict:
        return next(peer for peer in self.call("bcube_getPeers") if peer["name"] == other.name)

    def entry(self) -> dict:
        return json.loads((self.directory / f"{self.name}.json").read_text())
