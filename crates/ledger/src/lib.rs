//! BCube's transactions, pool, EVM and state.
