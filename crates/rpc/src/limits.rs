//! What one node lets its clients use. `docs/limits.md` lists the same figures.

use std::time::Duration;

pub(super) const MAX_REQUEST_BYTES: u32 = 5 * 1024 * 1024;
pub(super) const MAX_RESPONSE_BYTES: usize = 25 * 1024 * 1024;
/// Of a WebSocket. A message is read whole before the shared budget counts it, so this is lower.
pub(super) const MAX_MESSAGE_BYTES: usize = 1024 * 1024;
pub(super) const MAX_BATCH_CALLS: u32 = 1000;
/// A batch of calls with access lists has 6 levels.
pub(super) const MAX_NESTING: usize = 64;
pub(super) const MAX_ARRAY_ITEMS: usize = 1 << 15;
/// The most of a request's line and headers, and of a connection's read buffer.
pub(super) const MAX_HEAD_BYTES: usize = 64 * 1024;

/// So much of each request and its response is outside the shared budget, so large ones can't lock out small ones.
pub(super) const UNCOUNTED_BYTES: usize = 64 * 1024;

/// Well under the usual 1,024 open files, so that clients can't take the sockets that peers need.
pub(super) const MAX_CONNECTIONS: usize = 256;

/// Connections past the limit that are kept for one request, which is served if it is for monitoring. Any more are just closed.
pub(super) const MAX_REFUSED_CONNECTIONS: usize = 64;
pub(super) const REFUSAL_TIMEOUT: Duration = Duration::from_secs(5);
/// For TLS.
pub(super) const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(5);
/// On the port that serves only `/health` and `/metrics`. Each is kept for one request.
pub(super) const MAX_MONITORING_CONNECTIONS: usize = 64;

/// Methods that run at once. The rest wait their turn, one for each connection at most.
pub(super) const QUICK_WORKERS: usize = 4;
pub(super) const SLOW_WORKERS: usize = 2;
/// For blocks, receipts and logs that take more than so much on disk.
pub(super) const BULK_WORKERS: usize = 2;
pub(super) const BULK_BYTES: u64 = 128 * 1024;
/// Each takes a whole batch of transactions.
pub(super) const SUBMISSION_WORKERS: usize = 4;

pub(super) const MAX_RESULT_RUNS: usize = 1024;

/// Filters and subscriptions, of all clients together.
pub(super) const MAX_WATCHES: usize = 4096;
/// Of one connection.
pub(super) const MAX_SUBSCRIPTIONS: usize = 256;

/// A trace is built and written by recursion, through up to 1,024 nested calls.
pub(super) const WORKER_STACK_BYTES: usize = 16 * 1024 * 1024;

/// What one request may record in traces or simulations, reckoned as JSON. A response has room for it.
pub(super) const MAX_RECORDED_BYTES: usize = 24 * 1024 * 1024;
pub(super) const MAX_TRACED_BLOCKS: u64 = 10_000;
pub(super) const MAX_SIMULATED_BLOCKS: u64 = 256;
/// Of a sender's pooled transactions, a call at `pending` sees the first so many, or those that use so much gas.
pub(super) const MAX_PENDING_TRANSACTIONS: usize = 512;
pub(super) const MAX_PENDING_GAS: u64 = 100_000_000;
/// Of an account's or a block's transactions.
pub(super) const MAX_PAGE_TRANSACTIONS: u64 = 100;
/// Typed data's types, and the fields that they unfold into.
pub(super) const MAX_TYPES: usize = 64;
pub(super) const MAX_TYPE_FIELDS: u64 = 1 << 14;
/// For a receipt, in `eth_sendRawTransactionSync`.
pub(super) const LONGEST_WAIT: Duration = Duration::from_secs(60);

/// geth's figures.
pub(super) const FILTER_LIFETIME: Duration = Duration::from_secs(300);
pub(super) const MAX_FILTER_TERMS: usize = 1000;
pub(super) const MAX_PROOF_KEYS: usize = 1024;
pub(super) const MAX_FEE_HISTORY_BLOCKS: u64 = 1024;
pub(super) const MAX_FEE_HISTORY_PERCENTILES: usize = 100;

/// The limits that a test must lower to reach.
#[derive(Clone, Copy)]
pub(super) struct Limits {
    /// How long a connection may go without sending a request's headers. Clients keep idle connections
    /// for up to 90 s, and a request that crosses our closing one is lost.
    pub idle_timeout: Duration,
    pub body_timeout: Duration,
    /// How long a client may take to read a response.
    pub write_timeout: Duration,
    /// All requests and responses in progress.
    pub budget_bytes: usize,
    /// How long one request may run the EVM.
    pub execution_timeout: Duration,
}

pub(super) const LIMITS: Limits = Limits {
    idle_timeout: Duration::from_secs(120),
    body_timeout: Duration::from_secs(30),
    write_timeout: Duration::from_secs(60),
    budget_bytes: 64 * 1024 * 1024,
    execution_timeout: Duration::from_secs(30),
};
/// In one call. No transaction has the gas for more.
pub(crate) const MAX_AUTHORIZATIONS: usize = 700;
