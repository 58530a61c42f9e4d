"""Cedar runs two nodes on a signer, and fails over. Then every site replaces its binary. Payments flow meanwhile."""

import json
import os
import shutil
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import network
from checks import expect, say, wait_for
from scenario import PAYEE, PAYEE_KEY, Scenario
from sites import Site

STANDBY = "a standby"
PAYMENT_INTERVAL_S = 1


def cedar_puts_its_keys_on_a_signer(scenario: Scenario) -> None:
    vault, nodes = scenario.vault, [scenario.cedar, scenario.standby]
    network.add_lan([site.host for site in (vault, *nodes)])
    for name in ("home", "password"):
        shutil.move(scenario.cedar.directory / name, vault.directory / name)
    vault.launch("Start the signer")
    for node in nodes:
        for name in ("genesis.json", "keys/network.key"):
            shutil.copy(vault.home / name, node.directory)
        node.values["NAME"], node.start_heading = "cedar", "Start each node"
        node.follow("Set up each node", SIGNER="vault.lan.example:30304")
        keys = sorted(file.name for file in (node.home / "keys").iterdir())
        expect(keys == ["network.key", "standby.key"], f"{node.name} has no key that signs: {keys}")
    for node, other in zip(nodes, reversed(nodes), strict=True):
        node.follow("Link the nodes", OTHER=json.loads((other.directory / "standby.json").read_text())["pinned"])
    # These sites need nothing new of their first binary, so it may be an earlier release's.
    for site in (scenario.birch, scenario.elm) if "BCUBE_OLD_BIN" in os.environ else ():
        site.install(Path(os.environ["BCUBE_OLD_BIN"]))


def a_second_node_stands_by(scenario: Scenario) -> None:
    scenario.standby.start()
    expect(STANDBY in scenario.standby.follow("Start each node", 1), "the second node says that it stands by")


@contextmanager
def payments(scenario: Scenario, gateway: Site) -> Iterator[None]:
    """Pays once a second through `gateway`. Some must confirm meanwhile, and all of them in the end."""
    hashes, done = [], threading.Event()
    flags = f"--private-key {PAYEE_KEY} --chain {int(gateway.call('eth_chainId'), 16)} --gas-limit 21000"

    def pay() -> None:
        while not done.wait(PAYMENT_INTERVAL_S):
            price = "--gas-price 10gwei --priority-gas-price 1"
            signed = gateway.shell(f"cast mktx {PAYEE} --nonce {scenario.nonce} {flags} {price}")
            hashes.append(gateway.call("eth_sendRawTransaction", signed.strip()))
            scenario.nonce += 1

    with ThreadPoolExecutor() as pool:
        payer = pool.submit(pay)
        try:
            yield
            wait_for("a payment", lambda: payer.done() or gateway_has(gateway, hashes[:1]))
        finally:
            done.set()
        payer.result()
    wait_for("every payment", lambda: gateway_has(gateway, hashes))
    say(f"all {len(hashes)} payments through {gateway.name} were confirmed")


def gateway_has(gateway: Site, hashes: list[str]) -> bool:
    receipts = [gateway.call("eth_getTransactionReceipt", sent) for sent in hashes]
    return bool(receipts) and all(receipt and receipt["status"] == "0x1" for receipt in receipts)


def wait_for_role(node: Site, name: str) -> None:
    wait_for(f"{node.name} to be live as {name}", lambda: node.is_live_as(name))


def wait_for_block_of_cedar(witness: Site) -> None:
    first = witness.status()["slot"] + 1

    def has_come() -> bool:
        slots = [witness.call("bcube_getSlot", slot) for slot in range(first, witness.status()["slot"] + 1)]
        return any(slot["proposer_name"] == "cedar" and slot["outcome"] == "block" for slot in slots)

    wait_for("a block of cedar's", has_come)


def the_standby_takes_over_while_payments_flow(scenario: Scenario) -> None:
    first, second = scenario.cedar, scenario.standby
    wait_for_role(second, STANDBY)
    with payments(scenario, scenario.alder):
        first.kill()
        killed = time.monotonic()
        wait_for_role(second, "cedar")
        say(f"the standby was live as cedar {time.monotonic() - killed:.0f} s after the kill")
        first.start()
        wait_for_block_of_cedar(scenario.alder)
        wait_for_role(first, STANDBY)


def upgrade(scenario: Scenario, site: Site, role: str) -> float:
    """Returns how long the node took to be live again."""
    site.install(scenario.program)
    site.stop()
    started = time.monotonic()
    site.start()
    expect(site.runs_installed_program(), f"{site.name} runs the new binary")
    wait_for_role(site, role)
    return time.monotonic() - started


def binaries_are_replaced_one_by_one_while_payments_flow(scenario: Scenario) -> None:
    alder, vault = scenario.alder, scenario.vault
    with payments(scenario, alder):
        times = [upgrade(scenario, site, site.name) for site in (scenario.birch, scenario.elm, scenario.fir)]
    with payments(scenario, scenario.birch):
        times.append(upgrade(scenario, alder, alder.name))
        vault.install(scenario.program)
        vault.stop()
        vault.launch("Start the signer")
        upgrade(scenario, scenario.cedar, STANDBY)
        # Stopping the node that signs hands the lease back to the first.
        scenario.standby.stop()
        wait_for_role(scenario.cedar, "cedar")
        expect(vault.runs_installed_program(), "the signer runs the new binary")
    say(f"each validator was live again after {min(times):.0f} to {max(times):.0f} s")
    for site in scenario.validators:
        expect(site.call("bcube_getEvidence") == [], f"{site.name} has seen no key sign twice")
