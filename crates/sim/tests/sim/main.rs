//! Whole networks in virtual time.
#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic)]

mod attacked;
mod baselines;
mod confirming;
mod epochs;
mod faults;
mod memo;
mod overlay;
mod scripted;
mod shortcuts;
