"""Five organisations follow the guide, and then suffer a cut, a lost disk and a flood. Each step builds on the last."""

import json
import re
import shutil
import socket
import time
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import TypeVar

import measure
import network
from checks import expect, say, wait_for
from guide import Guide
from sites import Site

T = TypeVar("T")

NAMES = ["alder", "birch", "cedar", "elm", "fir", "follower"]
# Two more hosts of cedar's.
SPARE_NAMES = ["standby", "vault"]
DELAY_MS = 50
BANDWIDTH_BPS = 4_000_000
# Under a cap at the planned bandwidth, TCP would hold even a node with no pacing to the plan.
CAP_BPS = 2 * BANDWIDTH_BPS
AGREED = {"DELAY": f"{DELAY_MS}ms", "START_IN": "20s"}
ETHER = 10**18
# The first account of the test mnemonic. It has only what the sites pay it.
PAYEE = "0xf39Fd6e51aad88F6F4ce6aB8827279cffFb92266"
PAYEE_KEY = "0xac0974bec39a17e36ba4a6b4d238ff944bacb478cbed5efcae784d7bf4f2ff80"


def at_once(action: Callable[[Site], T], sites: Iterable[Site]) -> list[T]:
    with ThreadPoolExecutor(len(NAMES)) as pool:
        return list(pool.map(action, sites))


def mbps(bps: float) -> str:
    return f"{bps / 1e6:.2f}"


class Scenario:
    def __init__(self, guide: Guide, root: Path, bandwidth_bps: int = BANDWIDTH_BPS, cap_bps: int = CAP_BPS) -> None:
        self.guide, self.bandwidth_bps = guide, bandwidth_bps
        hosts = network.build(NAMES + SPARE_NAMES, DELAY_MS, cap_bps, root)
        agreed = AGREED | {"BANDWIDTH": f"{bandwidth_bps}bps"}
        *self.sites, self.standby, self.vault = [Site(host, guide, root, agreed) for host in hosts]
        self.program = root / "bin/bcube"
        *self.validators, self.follower = self.sites
        self.alder, self.birch, self.cedar, self.elm, self.fir = self.validators
        self.meter = measure.Meter(hosts)
        self.payments = 0
        # The next of the payee, who pays too.
        self.nonce = 0

    def others(self, site: Site) -> list[Site]:
        return [other for other in self.validators if other is not site]

    def pay(self, payer: Site) -> None:
        output = payer.follow("Pay", TO=PAYEE)
        self.payments += 1
        expect(float(output.split()[-1]) == self.payments, f"the payee has {self.payments} ether:\n{output}")

    def wait_until_live(self, sites: list[Site]) -> None:
        wait_for(f"{[site.name for site in sites]} to be live", lambda: all(site.health() == 200 for site in sites))

    def agree(self, sites: list[Site]) -> int:
        """Waits until all have the newest block that any has now, and compares each block up to it."""
        head = max(site.head() for site in sites)
        for site in sites:
            wait_for(f"{site.name} to have block {head}", lambda s=site: s.head() >= head)
        for number in range(head + 1):
            blocks = {site.name: site.block(number) for site in sites}
            first = blocks[sites[0].name]
            expect(first and all(block == first for block in blocks.values()), f"all have one block {number}: {blocks}")
        return head

    def expect_no_misconduct(self, sites: list[Site]) -> None:
        for site in sites:
            # On a busy machine a signer is slow now and then, which is no misconduct.
            alarms = [alarm for alarm in site.status()["alarms"] if "it is too slow" not in alarm]
            expect(not alarms, f"{site.name} has no alarm: {alarms}")
            for other in sites:
                if other is not site:
                    expect(site.peer(other)["equivocations"] == 0, f"{other.name} never signed twice")

    def links_have_their_delay_and_cap(self) -> None:
        # Around a ring, so that every link is measured in both directions.
        targets = dict(zip(self.sites, self.sites[1:] + self.sites[:1], strict=True))
        started = time.monotonic()
        results = at_once(lambda site: measure.link(site.host, targets[site].host, 3 * CAP_BPS // 8), self.sites)
        trips, rates = zip(*results, strict=True)
        say(f"round trips take {min(trips):.0f} to {max(trips):.0f} ms")
        say(f"TCP carries {mbps(min(rates))} to {mbps(max(rates))} Mbps under a cap of {mbps(CAP_BPS)}")
        expect(all(1.9 * DELAY_MS < trip < 3 * DELAY_MS for trip in trips), f"a round trip takes {2 * DELAY_MS} ms")
        expect(max(rates) < CAP_BPS, f"links are capped at {mbps(CAP_BPS)} Mbps")
        for site in self.sites:
            peak = self.meter.peak_bps(site.host, 1, started, time.monotonic())
            expect(peak > 1.25 * BANDWIDTH_BPS, f"the meter would see {site.name} exceed the plan")

    def members_agree_on_a_genesis_file(self, more_flags: str = "") -> None:
        at_once(lambda site: site.follow("Make your keys"), self.validators)
        # Entries and the genesis file are all that passes between sites.
        (self.cedar.directory / "entries").mkdir()
        for site in self.validators:
            shutil.copy(site.directory / f"{site.name}.json", self.cedar.directory / "entries")
        self.cedar.shell(f"{self.guide.script('Build the genesis file', 0, self.cedar.values).rstrip()} {more_flags}")
        for site in [*self.others(self.cedar), self.follower]:
            shutil.copy(self.cedar.directory / "genesis.json", site.directory)

        self.plan = json.loads(self.cedar.shell("bcube genesis check genesis.json --json"))
        expect(self.plan["bandwidth_bps"] == self.bandwidth_bps, f"the plan has the agreed bandwidth: {self.plan}")
        self.fir.follow("Check the genesis file", 1, status=1, HASH="0x" + "11" * 32)

        def check(site: Site) -> None:
            site.values["HASH"] = self.plan["genesis_hash"]
            expect(site.values["HASH"] in site.follow("Check the genesis file"), f"{site.name} sees the same hash")
            site.follow("Check the genesis file", 1)

        at_once(check, self.validators)

    def nodes_start_and_find_each_other_by_name(self) -> None:
        self.elm.follow("Names and addresses")
        self.follower.follow("Nodes without a key")
        expect(not (self.follower.home / "keys/consensus.key").exists(), "the follower has no consensus key")
        self.fir.environment["BCUBE_LISTEN"] = "[::]:30303"
        self.started = time.monotonic()
        at_once(Site.start, self.validators)
        self.follower.start("Nodes without a key", 2)
        self.alder.follow("Nodes without a key", 1, FOLLOWER="{peer_id}@{address}".format(**self.follower.entry()))
        wait_for("alder to admit the follower, with no restart", lambda: self.follower.peer(self.alder)["connected"])
        for site in self.validators:
            wait_for(f"{site.name}'s links", lambda s=site: all(s.peer(other)["connected"] for other in self.others(s)))
        with self.alder.host.inside():
            socket.create_connection((self.fir.host.ip, 30303), timeout=30).close()
        addresses = [site.peer(self.birch)["address"] for site in (self.elm, self.fir)]
        expect(addresses == ["birch.vpn.example:30303", "birch.example:30303"], f"elm alone overrides: {addresses}")

    def a_payment_reaches_every_site(self) -> None:
        wait_for("the first block", self.alder.head)
        self.wait_until_live(self.validators)
        for block in (0, 1):
            at_once(lambda site, block=block: site.follow("Check the node", block), self.validators)
        self.pay(self.alder)
        for site in self.sites:
            wait_for(f"the payment at {site.name}", lambda s=site: s.balance(PAYEE) == ETHER)

    def a_site_that_is_cut_off_waits(self) -> None:
        cut, others = self.elm, self.others(self.elm)
        cut.host.cut()
        cut_slot = cut.status()["slot"]
        wait_for("elm to answer 503", lambda: cut.health() == 503)
        with ThreadPoolExecutor() as pool:
            payment = pool.submit(self.pay, self.birch)
            wait_for("alder to miss elm for three rounds", lambda: self.misses(self.alder, cut))
            wait_for("elm to miss the others", lambda: all(self.misses(cut, other) for other in others))
            head = cut.head()
            # By then a node that went on alone would have decided a slot of its own by the full path.
            slots = len(self.validators) + 1 + self.plan["worst_latency_s"] * 1000 / self.plan["slot_ms"]

            def waited_long_enough() -> bool:
                expect(cut.health() == 503 and cut.head() == head, f"elm waits at block {head}")
                return cut.status()["slot"] > cut_slot + slots and payment.done()

            doctors = [pool.submit(site.follow, "Check the node", status=1) for site in (self.alder, cut)]
            wait_for("elm's slot to pass", waited_long_enough)
            payment.result()
        self.expect_named(doctors[0].result(), [cut])
        self.expect_named(doctors[1].result(), others)
        cut.follow("Check the node", 1, status=22)

        self.wait_until_live(others)
        reached = self.agree(others)
        expect(reached > head + len(others), "the others went on")
        expect(cut.block(head) == self.alder.block(head), "elm's head is on their chain")
        expect(cut.balance(PAYEE) == ETHER, "elm has not seen the second payment")
        say(f"elm waited at block {head} while the others reached {reached}")

    def misses(self, site: Site, other: Site) -> bool:
        peer = site.peer(other)
        return not peer["connected"] or peer["last_heard_ms"] > 3 * self.plan["round_ms"]

    def expect_named(self, report: str, culprits: list[Site]) -> None:
        faults = re.findall(r"^FAULT +(\S+):", report, re.MULTILINE)
        named = [site for site in self.validators if site.name in faults]
        expect(named == culprits, f"doctor blames just {[site.name for site in culprits]}:\n{report}")

    def it_catches_up_when_the_cut_heals(self) -> None:
        self.elm.host.heal()
        self.wait_until_live(self.validators)
        self.agree(self.validators)
        expect(self.elm.balance(PAYEE) == 2 * ETHER, "elm has the payment that it missed")
        self.expect_no_misconduct(self.validators)

    def a_site_is_restored_from_its_backup(self) -> None:
        site = self.birch
        saved = site.head()
        site.follow("Back up")
        latest = site.head()
        wait_for("a block that the backup lacks", lambda: site.head() > latest)
        site.stop()
        shutil.rmtree(site.home)
        site.follow("Restore")
        site.follow("Verify a database")
        site.follow("Check the node")
        # Cut off, it can have its blocks from the backup only.
        site.host.cut()
        site.start()
        expect(saved <= site.head() <= latest, f"birch starts at block {saved} to {latest}, not {site.head()}")
        site.host.heal()
        self.wait_until_live(self.validators)
        self.pay(site)

    def all_chains_are_equal(self) -> None:
        say(f"blocks 0 to {self.agree(self.sites)} are equal at all six hosts")
        self.expect_no_misconduct(self.validators)

    def the_chain_goes_on_under_a_flood(self) -> None:
        flooder, honest = self.fir, self.others(self.fir)
        flooder.stop()
        first_slot = self.alder.status()["slot"]
        self.flood_began = time.monotonic()
        with (flooder.home / "config.toml").open("a") as config:
            config.write('\n[attack]\nname = "flood"\nseed = 7\n')
        flooder.start()
        ballast = self.sign_ballast()
        for site in honest:
            wait_for(f"{site.name} to catch fir flooding", lambda s=site: s.peer(flooder)["equivocations"])

        # A flood alone leaves the upload far from full. This gives alder more to send than its pace allows.
        hashes = [self.alder.call("eth_sendRawTransaction", transaction) for transaction in ballast]
        wait_for("a transaction sent in the flood", lambda: self.cedar.call("eth_getTransactionReceipt", hashes[0]))
        slots = [self.cedar.call("bcube_getSlot", slot) for slot in range(first_slot, self.cedar.status()["slot"])]
        spoilt = [slot for slot in slots if slot["outcome"] == "skipped" and "two blocks" in slot["reason"]]
        expect({slot["proposer_name"] for slot in spoilt} == {"fir"}, f"the flood spoilt a slot of fir's only: {slots}")
        say(f"blocks 0 to {self.agree([*honest, self.follower])} are equal at the honest hosts")
        self.expect_no_misconduct(honest)

    def sign_ballast(self) -> list[str]:
        script = f"""for nonce in $(seq {self.nonce} {self.nonce + 59}); do
            cast mktx {PAYEE} 0x{"00" * 7000} --private-key {PAYEE_KEY} --nonce $nonce --gas-limit 300000
        done"""
        return self.alder.shell(script).split()

    def upload_stayed_within_the_plan(self) -> None:
        now, round_s = time.monotonic(), self.plan["round_ms"] / 1000
        budget, rules = mbps(self.plan["upload_budget_bps"]), mbps(self.plan["worst_upload_bps"])
        say(f"the plan allows {mbps(BANDWIDTH_BPS)} Mbps: {budget} before TCP and IP, {rules} of that for the rules")
        for site in self.sites:
            end = self.flood_began if site is self.fir else now
            calm = self.meter.peak_bps(site.host, round_s, self.started, self.flood_began)
            flooded = self.meter.peak_bps(site.host, round_s, self.flood_began, now)
            burst, steady = (self.meter.peak_bps(site.host, rounds * round_s, self.started, end) for rounds in (1, 3))
            say(f"{site.name}'s busiest round: {mbps(calm)} before the flood, {mbps(flooded)} in it")
            expect(steady <= BANDWIDTH_BPS, f"{site.name} keeps to the plan over any three rounds, not {mbps(steady)}")
            # Connections may hold a quarter round of paced bytes, which a busy machine sends late and all at once.
            expect(burst <= 1.25 * BANDWIDTH_BPS, f"{site.name} has no burst above the plan")
            if site is self.alder:
                say(f"alder's busiest three rounds: {mbps(steady)}")
                expect(flooded > 0.75 * BANDWIDTH_BPS, "alder's upload was pushed to its limit")

    def the_follower_reports_itself_live(self) -> None:
        wait_for("the follower to be live", lambda: self.follower.health() == 200, 30)

    def every_database_verifies(self) -> None:
        at_once(Site.stop, self.sites)
        at_once(lambda site: site.follow("Verify a database"), self.sites)

    def no_output_holds_a_password(self) -> None:
        for site in [*self.others(self.cedar), self.vault]:
            password = (site.directory / "password").read_text().strip()
            for pattern in ("*/*.log", "*/*.json"):
                for file in site.directory.parent.glob(pattern):
                    expect(password not in file.read_text(), f"{file} lacks {site.name}'s password")

    def every_block_of_the_guide_has_run(self) -> None:
        expect(not self.guide.unused, f"these have run too: {self.guide.unused}")
