// Calls to the node that served this page, and the shapes of its answers.

/**
 * @typedef {object} Status
 * @property {"live" | "syncing" | "frozen"} state
 * @property {string | null} reason
 * @property {string[]} alarms
 * @property {string} name
 * @property {string | null} attack
 * @property {number} slot
 * @property {number} block
 * @property {number} epoch
 * @property {number} round_ms
 * @property {number} worst_case_rounds
 * @property {number} bytes_sent
 */

/**
 * @typedef {object} Peer
 * @property {string} name
 * @property {string} peer_id
 * @property {string | null} address
 * @property {number | null} validator
 * @property {boolean} connected
 * @property {number | null} last_heard_ms
 * @property {number | null} clock_offset_ms
 * @property {number | null} round_trip_ms
 * @property {number} missed_votes
 * @property {number} equivocations
 * @property {string | null} version
 * @property {number | null} agrees_before_slot
 * @property {string | null} problem
 */

/**
 * @typedef {object} Slot
 * @property {number} slot
 * @property {"pending" | "block" | "skipped"} outcome
 * @property {"early" | "full" | "synced" | null} path
 * @property {number | null} rounds
 * @property {string} proposer
 * @property {string} proposer_name
 * @property {number | null} block
 * @property {string | null} reason
 * @property {boolean} executed
 * @property {number | null} transactions
 * @property {string[]} missing_votes
 */

/**
 * @typedef {object} Overview
 * @property {Status} status
 * @property {Peer[]} peers
 * @property {Slot[]} slots Oldest first.
 * @property {string} version
 * @property {number} chain_id
 * @property {string} genesis_hash
 * @property {"fixed" | "open"} membership
 * @property {number} validators
 * @property {number | null} faulty
 * @property {boolean} is_validator
 * @property {number | null} validator
 * @property {number} time_ms
 * @property {number} genesis_ms
 * @property {number} slot_ms
 * @property {number} upload_budget_bytes_per_s
 * @property {{pending: number, queued: number, bytes: number}} pool
 * @property {number | null} proven_block
 * @property {boolean} proofs_stopped
 * @property {number | null} checkpoint_slot
 * @property {number | null} checkpoint_age_ms
 * @property {number | null} block_slot
 * @property {boolean} can_confirm_early
 * @property {number | null} confirmation_ms
 * @property {number} waiting_ms
 * @property {number} standing_ms
 * @property {{advice: string, command: string, trusts_a_peer: boolean}[]} remedies
 * @property {Record<"early" | "full" | "synced" | "skipped" | "transactions", number>} totals
 */

/**
 * @typedef {Record<"number" | "hash" | "parentHash" | "timestamp" | "miner" | "extraData" | "gasUsed" | "gasLimit", string>
 *   & {transactions: string[]}} Block
 * @typedef {Record<"from" | "value" | "nonce" | "input", string> & {to: string | null}} Transaction
 * @typedef {{address: string, topics: string[], data: string}} Log
 * @typedef {Record<"status" | "gasUsed" | "effectiveGasPrice", string> & {contractAddress: string | null, logs: Log[]}} Receipt
 * @typedef {{type: string, from: string, to?: string, value?: string, error?: string, calls?: Frame[]}} Frame
 * @typedef {Record<"hash" | "from" | "value", string> & {to: string | null, block: number, succeeded: boolean}} Summary
 * @typedef {{transactions: Summary[], next: number | number[] | null}} Page
 * @typedef {{id: number, name: string, address: string, stake: string}} Validator
 * @typedef {{epoch: number, validators: Validator[], beacon: string | null}} Epoch
 */

/**
 * @typedef {object} TransactionStatus
 * @property {"pooled" | "in_flight" | "executed" | "dropped" | "unknown"} state
 * @property {number | null} slot
 * @property {number | null} block
 * @property {string | null} reason
 */

/**
 * @typedef {object} Results
 * @property {Overview} bcube_getOverview
 * @property {Omit<Slot, "executed" | "transactions" | "missing_votes"> | null} bcube_getSlot
 * @property {Epoch | null} bcube_getEpoch
 * @property {Page} bcube_getAccountTransactions
 * @property {Page} bcube_getBlockTransactions
 * @property {Frame} debug_traceTransaction
 * @property {TransactionStatus} bcube_getTransactionStatus
 * @property {Block | null} eth_getBlockByNumber
 * @property {Block | null} eth_getBlockByHash
 * @property {Transaction | null} eth_getTransactionByHash
 * @property {Receipt | null} eth_getTransactionReceipt
 * @property {string} eth_getBalance
 * @property {string} eth_getTransactionCount
 * @property {string} eth_getCode
 */

const TIMEOUT_MS = 4000;
/** For a call that may run transactions again, or read many. */
const SLOW_TIMEOUT_MS = 35_000;
const SLOW = ["debug_traceTransaction", "bcube_getTransactionStatus", "bcube_getAccountTransactions"];

/** An answer that is an error, as opposed to no answer. */
export class Refusal extends Error {}

/**
 * @template {keyof Results} Method
 * @param {Method} method
 * @param {...unknown} params
 * @returns {Promise<Results[Method]>}
 */
export async function call(method, ...params) {
  const response = await fetch("./", {
    method: "POST",
    headers: { "Content-Type": "application/json" },
    body: JSON.stringify({ jsonrpc: "2.0", id: 1, method, params }),
    signal: AbortSignal.timeout(SLOW.includes(method) ? SLOW_TIMEOUT_MS : TIMEOUT_MS),
  });
  // A 5xx is a proxy's way of saying that the node is gone.
  if (response.status >= 500) throw new Error(`HTTP ${response.status}`);
  if (!response.ok) throw new Refusal(`${method} got HTTP ${response.status}`);
  const { result, error } = await response.json();
  if (error) throw new Refusal(`${method} failed: ${error.message}`);
  return result;
}
