// What a search shows of a block, a slot, an account or a validator.

import { badge, count, el, ether, facts, hex, link, number, sentence, shortLink } from "./dom.js";
import { call } from "./rpc.js";

/** @import { Content, Fact } from "./dom.js" */
/** @import { Block, Epoch, Page, Validator } from "./rpc.js" */
/** @typedef {{title: string, body: Content[], mayChange?: boolean}} Result */

const COLUMNS = ["Transaction", "Block", "From", "To", "Value"];

/** @param {string} text */
export const nothing = (text, mayChange = true) => ({ title: "Nothing found", body: [el("p", "", text)], mayChange });

/**
 * One page of transactions, with links to the first page and the next.
 * @param {Page} page
 * @param {string | number} query
 * @param {number[]} from
 * @param {[string, string]} labels
 */
function listing({ transactions, next }, query, from, [first, more]) {
  const rows = transactions.map(({ hash, block, from: sender, to, value, succeeded }) => {
    const outcome = succeeded ? [] : [" ", badge("bad", "Failed")];
    const cells = [
      [shortLink(hash), ...outcome],
      [link(block)],
      [shortLink(sender)],
      [to ? shortLink(to) : "a new contract"],
      [ether(value)],
    ];
    const cell = (/** @type {Content[]} */ content, /** @type {number} */ column) => {
      const element = el("td", column ? "fact" : "", ...content);
      element.dataset.label = COLUMNS[column];
      return element;
    };
    return el("tr", "", ...cells.map(cell));
  });
  const head = el("thead", "", el("tr", "", ...COLUMNS.map((name) => el("th", "", name))));
  const links = [from.length ? [link(query, first)] : [], next === null ? [] : [link(query, more, String(next))]];
  const none = el("p", "hint", next === null ? "No transactions." : "None in the blocks that were read so far.");
  return [rows.length ? el("table", "", head, el("tbody", "", ...rows)) : none, el("nav", "", ...links.flat())];
}

/**
 * @param {Block} block
 * @param {number[]} from
 * @returns {Promise<Result>}
 */
export async function describeBlock(block, from) {
  const height = Number(block.number);
  /** @type {Fact[]} */
  const rows = [["Hash", hex(block.hash)]];
  // Block 0 is the genesis, which has no slot.
  if (height > 0) {
    const slot = Number(block.extraData);
    const proposer = (await call("bcube_getSlot", slot))?.proposer_name ?? "";
    rows.push(["Slot", link(`slot ${slot}`, String(slot))]);
    rows.push(["Proposer", el("bdi", "", proposer), " ", link(block.miner)], ["Parent", link(block.parentHash)]);
  }
  rows.push(
    ["Time", new Date(1000 * Number(block.timestamp)).toUTCString()],
    ["Gas", `${number(BigInt(block.gasUsed))} of ${number(BigInt(block.gasLimit))}`],
    ["Transactions", number(block.transactions.length)],
  );
  const page = block.transactions.length ? await call("bcube_getBlockTransactions", height, from[0]) : null;
  const list = page ? listing(page, height, from, ["First", "Later"]) : [];
  return { title: `Block ${height}`, body: [facts(rows), ...list] };
}

/**
 * @param {number} slot
 * @returns {Promise<Result>}
 */
export async function describeSlot(slot) {
  const report = await call("bcube_getSlot", slot);
  if (!report) return nothing(`Slot ${slot} has not started yet.`);
  const { outcome, block, path, rounds, reason, proposer, proposer_name: name } = report;
  const result = block !== null ? link(block, `Block ${block}`) : outcome === "pending" ? "In flight" : "No block";
  /** @type {Fact[]} */
  const rows = [["Result", result, reason ? `. ${sentence(reason)}` : ""]];
  if (name) rows.push(["Proposer", el("bdi", "", name), " ", link(proposer)]);
  const paths = { early: "Early, by votes", full: "By the full path", synced: "By peers, afterwards" };
  if (path) rows.push(["Confirmed", paths[path], rounds === null ? "" : `, in ${count(rounds, "round")}`]);
  return { title: `Slot ${slot}`, body: [facts(rows)], mayChange: outcome === "pending" };
}

/**
 * @param {string} address
 * @param {number[]} from
 * @returns {Promise<Result>}
 */
export async function describeAccount(address, from) {
  const [balance, nonce, code, page] = await Promise.all([
    call("eth_getBalance", address, "latest"),
    call("eth_getTransactionCount", address, "latest"),
    call("eth_getCode", address, "latest"),
    call("bcube_getAccountTransactions", address, from),
  ]);
  const size = (code.length - 2) / 2;
  const summary = facts([
    ["Address", hex(address)],
    ["Balance", ether(balance)],
    ["Nonce", number(BigInt(nonce))],
    ["Code", size ? count(size, "byte") : "none"],
  ]);
  const body = [summary, ...listing(page, address, from, ["Newest", "Older"])];
  // A page that is cut short has cost the node a long search.
  return { title: size ? "Contract" : "Account", body, mayChange: page.next === null };
}

/**
 * @param {Validator} validator
 * @param {Epoch} epoch
 */
export function shareOfStake({ stake }, { validators }) {
  const total = validators.reduce((sum, other) => sum + BigInt(other.stake), 0n);
  return `${total ? Number((1000n * BigInt(stake) + total / 2n) / total) / 10 : 0}%`;
}

/**
 * @param {Validator} validator
 * @param {Epoch} epoch
 * @returns {Result}
 */
export function describeValidator(validator, epoch) {
  const { id, name, address, stake } = validator;
  /** @type {Fact[]} */
  const rows = [
    ["Name", el("bdi", "", name)],
    ["Id", String(id)],
    ["Owner", link(address)],
  ];
  // Only open validators have a beacon, and weigh by their stake.
  if (epoch.beacon) rows.push(["Stake", `${ether(stake)}, ${shareOfStake(validator, epoch)} of epoch ${epoch.epoch}`]);
  return { title: "Validator", body: [facts(rows)] };
}
