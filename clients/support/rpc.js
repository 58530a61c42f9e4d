import { DEADLINE, until } from "./wait.js";

export const hex = (number) => `0x${number.toString(16)}`;

/** Plain JSON-RPC over HTTP, so that a test sees replies just as they were sent. */
export class Rpc {
  constructor(url) {
    this.url = url;
    this.ws = url.replace("http", "ws");
  }

  /** Resolves to the whole reply, with its `result` or its `error`. */
  async reply(method, ...params) {
    const response = await fetch(this.url, {
      method: "POST",
      // A busy test may find that the server has closed an idle connection, so none is kept.
      headers: { "Content-Type": "application/json", Connection: "close" },
      body: JSON.stringify({ jsonrpc: "2.0", id: 1, method, params }),
      signal: AbortSignal.timeout(DEADLINE),
    });
    return response.json();
  }

  async call(method, ...params) {
    const { result, error } = await this.reply(method, ...params);
    if (error) throw new Error(`${method} ${JSON.stringify(params)}: ${JSON.stringify(error)}`);
    return result;
  }

  receipt(hash) {
    return until(`the receipt of ${hash}`, () => this.call("eth_getTransactionReceipt", hash));
  }

  /** Sends signed transactions in order, and resolves to their hashes. */
  async send(transactions) {
    const hashes = [];
    for (const raw of transactions) hashes.push(await this.call("eth_sendRawTransaction", raw));
    return hashes;
  }

  async receipts(hashes) {
    const receipts = [];
    for (const hash of hashes) receipts.push(await this.receipt(hash));
    return receipts;
  }
}
