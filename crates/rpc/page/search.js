// Looks up a block, transaction or address. The query is in the URL's fragment, so a result can be linked to.

import { badge, byId, count, el, link, number, sentence, update } from "./dom.js";
import { Refusal, call } from "./rpc.js";

/** @import { Content, Tone } from "./dom.js" */
/** @import { Block, TransactionStatus } from "./rpc.js" */
/** @typedef {[string, ...Content[]]} Fact */
/** @typedef {{title: string, body: Content, mayChange?: boolean}} Result */

const REFRESH_MS = 1000;
const MOST_TRANSACTIONS = 50;

/** @type {Record<TransactionStatus["state"], [Tone, string]>} */
const STATES = {
  pooled: ["plain", "In the pool"],
  in_flight: ["plain", "In flight"],
  executed: ["good", "Executed and final"],
  dropped: ["bad", "Dropped"],
  unknown: ["plain", "Unknown"],
};

/** @param {Fact[]} rows */
const facts = (rows) =>
  el("dl", "", ...rows.flatMap(([name, ...value]) => [el("dt", "", name), el("dd", "", ...value)]));

/** @param {string} text */
const hex = (text) => el("span", "hex", text);

/** @param {string} text */
const nothing = (text, mayChange = true) => ({ title: "Nothing found", body: el("p", "", text), mayChange });

/** @param {bigint} wei */
function ether(wei) {
  const fraction = String(wei % 10n ** 18n).padStart(18, "0");
  return `${number(wei / 10n ** 18n)}${`.${fraction}`.replace(/\.?0*$/, "")} ether`;
}

/**
 * @param {Block} block
 * @returns {Promise<Result>}
 */
async function describeBlock(block) {
  const { transactions } = block;
  /** @type {Fact[]} */
  const rows = [["Hash", hex(block.hash)]];
  // Block 0 is the genesis, which has no slot.
  if (Number(block.number) > 0) {
    const slot = Number(block.extraData);
    const proposer = (await call("bcube_getSlot", slot))?.proposer_name ?? "";
    rows.push(["Slot", String(slot)], ["Proposer", el("bdi", "", proposer), " ", link(block.miner)]);
    rows.push(["Parent", link(block.parentHash)]);
  }
  const listed = transactions.slice(0, MOST_TRANSACTIONS).map((hash) => el("li", "", link(hash)));
  const cut = listed.length < transactions.length ? `, of which the first ${listed.length} are` : "";
  rows.push(
    ["Time", new Date(1000 * Number(block.timestamp)).toUTCString()],
    ["Gas", `${number(BigInt(block.gasUsed))} of ${number(BigInt(block.gasLimit))}`],
    ["Transactions", number(transactions.length) + cut, el("ul", "", ...listed)],
  );
  return { title: `Block ${Number(block.number)}`, body: facts(rows) };
}

/**
 * @param {string} hash
 * @returns {Promise<Result>}
 */
async function findHash(hash) {
  const [block, status] = await Promise.all([
    call("eth_getBlockByHash", hash, false),
    call("bcube_getTransactionStatus", hash),
  ]);
  if (block) return describeBlock(block);
  if (status.state === "unknown") return nothing("This node knows no block or transaction with that hash.");
  const isFinal = status.state === "executed";
  const [transaction, receipt] = await Promise.all([
    call("eth_getTransactionByHash", hash),
    isFinal ? call("eth_getTransactionReceipt", hash) : null,
  ]);
  const state = receipt?.status === "0x0" ? badge("bad", "Failed") : badge(...STATES[status.state]);
  /** @type {Fact[]} */
  const rows = [
    ["Status", state, status.reason ? ` ${sentence(status.reason)}` : ""],
    ["Hash", hex(hash)],
  ];
  if (status.block !== null) rows.push(["Block", link(status.block)]);
  if (status.slot !== null) rows.push(["Slot", String(status.slot)]);
  if (transaction) {
    const { from, to, value, nonce } = transaction;
    rows.push(["From", link(from)], ["To", to ? link(to) : "a new contract"]);
    rows.push(["Value", ether(BigInt(value))], ["Nonce", number(BigInt(nonce))]);
  }
  if (receipt) {
    const gas = BigInt(receipt.gasUsed);
    rows.push(["Fee", `${ether(gas * BigInt(receipt.effectiveGasPrice))}, for ${number(gas)} gas`]);
    if (receipt.contractAddress && receipt.status !== "0x0") rows.push(["Contract", link(receipt.contractAddress)]);
  }
  return { title: "Transaction", body: facts(rows), mayChange: !isFinal };
}

/**
 * @param {string} address
 * @returns {Promise<Result>}
 */
async function findAddress(address) {
  const [balance, nonce, code] = await Promise.all([
    call("eth_getBalance", address, "latest"),
    call("eth_getTransactionCount", address, "latest"),
    call("eth_getCode", address, "latest"),
  ]);
  const size = (code.length - 2) / 2;
  const body = facts([
    ["Address", hex(address)],
    ["Balance", ether(BigInt(balance))],
    ["Nonce", number(BigInt(nonce))],
    ["Code", size ? count(size, "byte") : "none"],
  ]);
  return { title: size ? "Contract" : "Account", body, mayChange: true };
}

/**
 * @param {string} query
 * @returns {Promise<Result>}
 */
async function find(query) {
  const digits = query.replace(/^0x/i, "");
  if (/^[\da-f]{64}$/i.test(digits)) return findHash(`0x${digits}`);
  if (/^[\da-f]{40}$/i.test(digits)) return findAddress(`0x${digits}`);
  const height = query.replace(/^(block\s*|#)|,/gi, "");
  if (/^(\d{1,18}|0x[\da-f]{1,15})$/i.test(height)) {
    const block = await call("eth_getBlockByNumber", `0x${BigInt(height).toString(16)}`, false);
    return block ? describeBlock(block) : nothing(`This node has no block ${BigInt(height)} yet.`);
  }
  return nothing(`“${query}” is not a block number, a hash (64 hex digits) or an address (40 hex digits).`, false);
}

const input = /** @type {HTMLInputElement} */ (byId("query"));
const panel = byId("result");
let latest = 0;

/**
 * Shows the result for `query`, and keeps it fresh until another search starts.
 * @param {string} query
 */
async function search(query) {
  const turn = ++latest;
  // A slow answer must not take the keys from wherever the user has gone meanwhile.
  const unmoved = [document.activeElement, document.body];
  input.value = query;
  if (!query) panel.hidden = true;
  for (let isFirst = true; query && turn === latest; isFirst = false) {
    const { title, body, mayChange } = await find(query).catch((error) => ({
      title: "The search failed",
      body: el("p", "", error instanceof Refusal ? error.message : "The node did not answer."),
      mayChange: !(error instanceof Refusal),
    }));
    if (turn !== latest) return;
    update(byId("result-title"), title);
    update(byId("result-body"), body);
    panel.hidden = false;
    if (isFirst && unmoved.includes(document.activeElement)) panel.focus();
    if (!mayChange) return;
    await new Promise((resolve) => setTimeout(resolve, REFRESH_MS));
  }
}

const searchFragment = () => search(new URLSearchParams(location.hash.slice(1)).get("q")?.trim() ?? "");

/** @param {string} query */
function go(query) {
  const target = query ? link(query).href : location.pathname + location.search;
  if (target !== location.href) history.pushState(null, "", target);
  void search(query);
}

function close() {
  go("");
  input.focus();
}

export function startSearch() {
  byId("search").addEventListener("submit", (event) => {
    event.preventDefault();
    go(input.value.trim());
  });
  byId("close").addEventListener("click", close);
  panel.addEventListener("keydown", (event) => event.key === "Escape" && close());
  addEventListener("hashchange", searchFragment);
  void searchFragment();
}
