"""Drives web3.py against a node. web3.test.js runs it, and names the node and the account."""

import asyncio
import json
import os
import unittest
from pathlib import Path

from web3 import AsyncWeb3, HTTPProvider, Web3, WebSocketProvider
from web3.exceptions import ContractCustomError, ContractLogicError
from web3.middleware import SignAndSendRawMiddlewareBuilder
from web3.types import TxReceipt

DEADLINE = 120
POLL = 0.25


def connect() -> Web3:
    return Web3(HTTPProvider(os.environ["RPC_URL"], exception_retry_configuration=None))


class CounterTest(unittest.IsolatedAsyncioTestCase):
    @classmethod
    def setUpClass(cls) -> None:
        cls.w3 = connect()
        account = cls.w3.eth.account.from_key(os.environ["PRIVATE_KEY"])
        cls.w3.middleware_onion.inject(SignAndSendRawMiddlewareBuilder.build(account), layer=0)
        cls.w3.eth.default_account = cls.sender = account.address
        factory = cls.w3.eth.contract(**json.loads(Path(os.environ["COUNTER"]).read_text()))
        cls.counter = factory(cls.confirm(factory.constructor().transact())["contractAddress"])

    @classmethod
    def confirm(cls, transaction: bytes) -> TxReceipt:
        receipt = cls.w3.eth.wait_for_transaction_receipt(transaction, DEADLINE, POLL)
        assert receipt["status"] == 1, receipt
        return receipt

    def test_calls_from_the_nodes_own_account(self) -> None:
        unsigned = connect().eth.contract(self.counter.address, abi=self.counter.abi)
        before = unsigned.functions.count().call()
        receipt = self.confirm(unsigned.functions.add(5).transact({"from": self.sender}))
        self.assertEqual(unsigned.functions.count().call(), before + 5)
        self.assertEqual(unsigned.functions.count().call(block_identifier=receipt["blockNumber"] - 1), before)
        self.assertIn(receipt, self.w3.eth.get_block_receipts(receipt["blockNumber"]))

    def test_reads_a_reason_and_a_custom_error(self) -> None:
        with self.assertRaisesRegex(ContractLogicError, "execution reverted: nothing to add"):
            self.counter.functions.add(0).transact()
        with self.assertRaises(ContractCustomError) as caught:
            self.counter.functions.add(101).call()
        self.assertEqual(caught.exception.data, Web3.to_hex(Web3.keccak(text="TooMuch(uint256)")[:4]) + f"{100:064x}")

    async def test_follows_events_with_filters_and_a_subscription(self) -> None:
        added = self.counter.events.Added()
        start = self.w3.eth.block_number + 1
        events = added.create_filter(from_block=start, argument_filters={"by": self.sender})
        blocks = self.w3.eth.filter("latest")
        pending = self.w3.eth.filter("pending")

        async with asyncio.timeout(DEADLINE), AsyncWeb3(WebSocketProvider(os.environ["WS_URL"])) as socket:
            subscription = await socket.eth.subscribe(
                "logs", {"address": self.counter.address, "topics": [added.topic]}
            )
            receipt = self.confirm(self.counter.functions.add(2).transact())
            message = await anext(socket.socket.process_subscriptions())
            self.assertEqual(message["subscription"], subscription)
            self.assertTrue(await socket.eth.unsubscribe(subscription))

        (event,) = added.process_receipt(receipt)
        self.assertEqual(event["args"], {"by": self.sender, "count": self.counter.functions.count().call()})
        self.assertEqual(added.process_log(message["result"]), event)
        self.assertEqual(events.get_new_entries(), [event])
        self.assertEqual(events.get_new_entries(), [])
        self.assertEqual(events.get_all_entries(), [event])
        self.assertEqual(list(added.get_logs(from_block=start)), [event])
        self.assertIn(receipt["blockHash"], blocks.get_new_entries())
        self.assertIn(receipt["transactionHash"], pending.get_new_entries())
        for installed in (events, blocks, pending):
            self.assertTrue(self.w3.eth.uninstall_filter(installed.filter_id))


if __name__ == "__main__":
    unittest.main()
