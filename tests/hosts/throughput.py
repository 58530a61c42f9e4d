"""Loads five hosts on 20 Mbps links, 100 ms apart there and back. It is a benchmark, and no test runs it."""

import time
from concurrent.futures import ThreadPoolExecutor

from checks import expect, say, wait_for
from scenario import Scenario, at_once, mbps
from sites import Site

LINK_BPS = 20_000_000
# One of `bcube bench`, with its length in a block.
PAYMENT_BYTES = 112
WARMING_S, MEASURED_S = 20, 30


def members_choose_the_best_throughput(scenario: Scenario) -> None:
    scenario.members_agree_on_a_genesis_file("--best-throughput")
    say("blocks of {block_size} in {fragments} fragments, every {slot_interval}".format(**scenario.plan["settings"]))


def load(site: Site) -> None:
    wallet = "--key home/keys/owner.key --password-file password"
    site.shell(f"bcube bench {wallet} --senders 50 --rate 1000 --window 3000 --duration {WARMING_S + MEASURED_S}s")


def payments_are_counted(scenario: Scenario) -> None:
    sites, alder = scenario.validators, scenario.alder
    wait_for("the first block", alder.head)
    scenario.wait_until_live(sites)

    def reading() -> tuple[float, int, int]:
        head = alder.head()
        wait_for("a new block", lambda: alder.head() > head)
        return time.monotonic(), alder.head(), sum(site.host.bytes_sent() for site in sites)

    with ThreadPoolExecutor() as pool:
        loading = pool.submit(at_once, load, sites)
        time.sleep(WARMING_S)
        start, first, sent_before = reading()
        time.sleep(MEASURED_S)
        end, last, sent = reading()
        expect(not loading.done(), "the load outlasts the measurement")
        loading.result()
    counts = [alder.call("eth_getBlockTransactionCountByNumber", hex(number + 1)) for number in range(first, last)]
    rate = sum(int(count, 16) for count in counts) / (end - start)
    # Every other host must get each payment once.
    needed_bps = 8 * PAYMENT_BYTES * rate * (len(sites) - 1) / len(sites)
    sent_bps = 8 * (sent - sent_before) / (end - start) / len(sites)
    say(f"{rate:.0f} payments confirmed a second, in {last - first} blocks")
    say(f"a host uploads {mbps(sent_bps)} Mbps, of which {mbps(needed_bps)} are payments that are new to the receiver")
    say(f"those take {needed_bps / LINK_BPS:.1%} of the link, and {needed_bps / sent_bps:.0%} of what is sent")
    scenario.agree(sites)


STEPS = [
    members_choose_the_best_throughput,
    Scenario.nodes_start_and_find_each_other_by_name,
    payments_are_counted,
]
