//! The ledger through its public interface.
#![cfg(test)]

mod blocks;
mod chain;
mod contracts;
mod database;
mod failures;
mod history;
mod pruning;
mod registry;
mod rewind;
mod submit;
mod vectors;
