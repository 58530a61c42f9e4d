//! The ledger through its public interface.
#![cfg(test)]

mod blocks;
mod chain;
mod contracts;
mod database;
mod submit;
mod vectors;
