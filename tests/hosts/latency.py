"""Times payments on the guide's five hosts, from the start of their slot. It is a benchmark, and no test runs it."""

import math
import statistics
import time

from checks import say, wait_for
from scenario import DELAY_MS, PAYEE, Scenario
from sites import Site

PAYMENTS = 25
POLL_S = 0.005


def start_ms(slot: int, genesis_ms: int, plan: dict) -> int:
    """As `Schedule::start` has it: each slot is put off by a fraction that the golden ratio spreads."""
    grid_ms = math.gcd(plan["round_ms"], plan["slot_ms"])
    return genesis_ms + slot * plan["slot_ms"] + (slot * 0x9E3779B9 % 2**32 * grid_ms >> 32)


def time_payment(site: Site, plan: dict) -> float:
    """In milliseconds. All hosts share this machine's clock."""
    wallet = "--keystore home/keys/owner.key --password-file password --rpc-url http://127.0.0.1:8545"
    sent = site.shell(f"cast send {PAYEE} --value 1 --async {wallet}").split()[-1]
    while not (receipt := site.call("eth_getTransactionReceipt", sent)):
        time.sleep(POLL_S)
    now_ms = time.time() * 1000
    overview = site.call("bcube_getOverview")
    slot = next(slot["slot"] for slot in overview["slots"] if slot["block"] == int(receipt["blockNumber"], 16))
    return now_ms - start_ms(slot, overview["genesis_ms"], plan)


def payments_are_timed(scenario: Scenario) -> None:
    wait_for("the first block", scenario.alder.head)
    scenario.wait_until_live(scenario.validators)
    sites = scenario.validators
    times = [time_payment(sites[number % len(sites)], scenario.plan) for number in range(PAYMENTS)]
    median = statistics.median(times)
    say(f"from the slot's start to the receipt: median {median:.0f} ms, or {median / DELAY_MS:.1f} message delays")
    say(f"the quickest took {min(times):.0f} ms, and the slowest {max(times):.0f} ms")


STEPS = [
    Scenario.links_have_their_delay_and_cap,
    Scenario.members_agree_on_a_genesis_file,
    Scenario.nodes_start_and_find_each_other_by_name,
    payments_are_timed,
]
