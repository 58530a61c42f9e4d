// One transaction: where it is, what it was given, and what it did.

import { badge, count, el, ether, facts, hex, link, number, sentence } from "./dom.js";
import { Refusal, call } from "./rpc.js";

/** @import { Content, Fact, Tone } from "./dom.js" */
/** @import { Frame, Log, TransactionStatus } from "./rpc.js" */
/** @import { Result } from "./views.js" */

const WORD_DIGITS = 64;
/** Longer lists start folded. */
const OPEN_ITEMS = 8;
const MOST_ITEMS = 1000;

/** @type {Record<TransactionStatus["state"], [Tone, string]>} */
const STATES = {
  pooled: ["plain", "In the pool"],
  in_flight: ["plain", "In flight"],
  executed: ["good", "Executed and final"],
  dropped: ["bad", "Dropped"],
  unknown: ["plain", "Unknown"],
};

/**
 * The events of ERC-20 and ERC-721, by their first topic. Any other needs an ABI, which the node lacks.
 * @type {Record<string, [string, string, string] | undefined>}
 */
const EVENTS = {
  "0xddf252ad1be2c89b69c2b068fc378daa952ba7f163c4a11628f55a4df523b3ef": ["Transfer", "from", "to"],
  "0x8c5be1e5ebec7d5bd14f71427d1e84f3dd0314c0f7b2291e5b200ac8c7c3b925": ["Approval", "by", "for"],
};

/**
 * @template Item
 * @param {Item[]} items
 * @param {string} noun
 * @param {(item: Item) => Content[]} show
 */
function list(items, noun, show) {
  if (!items.length) return "none";
  const rows = items.slice(0, MOST_ITEMS).map((item) => el("li", "", ...show(item)));
  if (items.length > MOST_ITEMS) rows.push(el("li", "hint", `and ${number(items.length - MOST_ITEMS)} more`));
  const all = el("ul", "items", ...rows);
  return items.length > OPEN_ITEMS ? el("details", "", el("summary", "", count(items.length, noun)), all) : all;
}

/** @param {string} digits */
const words = (digits) => digits.match(new RegExp(`.{1,${WORD_DIGITS}}`, "g")) ?? [];

/**
 * @param {string} input
 * @param {boolean} isCall
 */
function describeInput(input, isCall) {
  if (input === "0x") return ["none"];
  const start = isCall && input.length >= 10 ? 10 : 2;
  const selector = start > 2 ? ["function ", hex(input.slice(0, start))] : [];
  const rest = words(input.slice(start));
  return rest.length ? [...selector, list(rest, "word", (word) => [hex(word)])] : selector;
}

/** @param {Log} log */
function describeLog({ address, topics, data }) {
  const [signature = "", first, second, token] = topics;
  const known = EVENTS[signature];
  if (known && first && second && (token ? data === "0x" : data.length === 2 + WORD_DIGITS)) {
    const [name, one, other] = known;
    const what = token ? `token ${number(BigInt(token))}` : `${number(BigInt(data))} units`;
    const [a, b] = [link(`0x${first.slice(-40)}`), link(`0x${second.slice(-40)}`)];
    return [`${name} of ${what} of `, link(address), ` ${one} `, a, ` ${other} `, b];
  }
  const line = (/** @type {string} */ label, /** @type {string} */ digits) =>
    el("div", "", el("span", "hint", `${label} `), hex(digits));
  const lines = topics.map((topic, index) => line(`topic ${index}`, topic));
  return ["From ", link(address), ...lines, ...(data === "0x" ? [] : [line("data", data)])];
}

/**
 * The calls under `frame` that moved ether, and were not undone.
 * @param {Frame} frame
 * @returns {Frame[]}
 */
function transfersUnder(frame) {
  const pays = (/** @type {Frame} */ { type, value }) =>
    !["DELEGATECALL", "CALLCODE"].includes(type) && BigInt(value ?? 0) > 0n;
  const lasting = frame.error ? [] : (frame.calls ?? []).filter((inner) => !inner.error);
  return lasting.flatMap((inner) => [...(pays(inner) ? [inner] : []), ...transfersUnder(inner)]);
}

/** @param {string} hash */
async function describeTransfers(hash) {
  try {
    const transfers = transfersUnder(await call("debug_traceTransaction", hash, { tracer: "callTracer" }));
    return list(transfers, "transfer", ({ from, to = "", value = "0" }) => {
      return [`${ether(value)} from `, link(from), " to ", link(to)];
    });
  } catch (error) {
    if (error instanceof Refusal) return el("span", "hint", `Unknown: ${error.message}`);
    throw error;
  }
}

/**
 * @param {string} hash
 * @param {TransactionStatus} status
 * @returns {Promise<Result>}
 */
export async function describeTransaction(hash, status) {
  const isFinal = status.state === "executed";
  const [transaction, receipt] = await Promise.all([
    call("eth_getTransactionByHash", hash),
    isFinal ? call("eth_getTransactionReceipt", hash) : null,
  ]);
  const hasFailed = receipt?.status === "0x0";
  const reason = status.reason ? [" ", el("bdi", "", sentence(status.reason))] : [];
  /** @type {Fact[]} */
  const rows = [
    ["Status", hasFailed ? badge("bad", "Failed") : badge(...STATES[status.state]), ...reason],
    ["Hash", hex(hash)],
  ];
  if (status.block !== null) rows.push(["Block", link(status.block)]);
  if (status.slot !== null) rows.push(["Slot", link(`slot ${status.slot}`, String(status.slot))]);
  if (transaction) {
    const { from, to, value, nonce, input } = transaction;
    rows.push(["From", link(from)], ["To", to ? link(to) : "a new contract"]);
    rows.push(["Value", ether(value)], ["Nonce", number(BigInt(nonce))]);
    rows.push(["Input", ...describeInput(input, to !== null)]);
  }
  if (receipt) {
    const gas = BigInt(receipt.gasUsed);
    rows.push(["Fee", `${ether(gas * BigInt(receipt.effectiveGasPrice))}, for ${number(gas)} gas`]);
  }
  if (receipt && !hasFailed) {
    if (receipt.contractAddress) rows.push(["Contract", link(receipt.contractAddress)]);
    rows.push(["Events", list(receipt.logs, "event", describeLog)]);
    rows.push(["Inner transfers", await describeTransfers(hash)]);
  }
  return { title: "Transaction", body: [facts(rows)], mayChange: !isFinal };
}
