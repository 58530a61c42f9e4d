//! A consensus key on another host. `server` holds the key and the `record` of what it has signed, and lends it to one
//! node at a time by a `lease`. `client` is the node's end. `docs/signer.md` has the rules.

mod client;
mod lease;
mod record;
mod server;
#[cfg(test)]
mod tests;
mod wire;

pub use client::SignerContact;
pub(crate) use client::{RemoteSigner, Role};
pub use server::{SignerServer, SignerSettings};
