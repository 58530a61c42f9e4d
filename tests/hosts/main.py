"""Runs the scenario in namespaces of its own, and reports. `run` starts it, with the paths of bcube and cast,
and the name of a benchmark, if any."""

import os
import shutil
import signal
import subprocess
import sys
import tempfile
import traceback
from pathlib import Path

import latency
import throughput
from checks import say
from guide import Guide
from scenario import Scenario
from steps import STEPS

GUIDES = [Path(__file__).resolve().parents[2] / "docs" / page for page in ("operating.md", "signer.md")]
# When process 1 ends, however it does, the kernel ends all others, and every link, mount and namespace goes with them.
UNSHARE = ["unshare", "--net", "--mount", "--pid", "--fork", "--kill-child", "--mount-proc"]


def isolate() -> None:
    if subprocess.run([*UNSHARE, "true"]).returncode != 0 or not Path("/dev/net/tun").exists():
        print("this test needs root, with the right to make namespaces and tap devices", file=sys.stderr)
        sys.exit(2)
    # `unshare` ignores SIGTERM, so this process stays to take signals, and `unshare` dies with it.
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    command = ["setpriv", "--pdeathsig", "KILL", *UNSHARE, sys.executable, "-B", "-u", *sys.argv]
    sys.exit(subprocess.run(command).returncode)


def show_logs(root: Path) -> None:
    for log in sorted(root.glob("*/node.log")):
        print(f"--- {log}", *log.read_text().splitlines()[-8:], sep="\n")
    print(f"the hosts' files and logs are kept in {root}")


def main() -> int:
    root = Path(tempfile.mkdtemp(prefix="bcube-hosts-"))
    (root / "bin").mkdir()
    for name, program in zip(("bcube", "cast"), sys.argv[1:3], strict=True):
        (root / "bin" / name).symlink_to(program)

    benchmarks = {"latency": (latency.STEPS, ()), "throughput": (throughput.STEPS, (throughput.LINK_BPS,) * 2)}
    passed, (steps, links) = 0, benchmarks[sys.argv[3]] if sys.argv[3:] else (STEPS, ())
    try:
        scenario = Scenario(Guide(GUIDES), root, *links)
        for step in steps:
            step(scenario)
            say(f"ok: {step.__name__.replace('_', ' ')}")
            passed += 1
    except Exception:
        traceback.print_exc()
        show_logs(root)
        print(f"hosts: {passed} passed, 1 failed, {len(steps) - passed - 1} skipped")
        return 1
    shutil.rmtree(root)
    print(f"hosts: {passed} passed, 0 failed")
    return 0


if __name__ == "__main__":
    if os.environ.get("BCUBE_HOSTS_ISOLATED") is None:
        os.environ["BCUBE_HOSTS_ISOLATED"] = "1"
        isolate()
    sys.exit(main())
