//! The queues through which stake gains and loses weight, first come, first served.

use alloy_primitives::{Address, U256};
use alloy_rlp::{RlpDecodable, RlpEncodable};

use crate::registry::storage::{Host, Place, Stop};

/// Bounds the work that a block does without gas.
const MOST_SERVED_PER_BLOCK: usize = 16;

#[derive(Clone, Default, PartialEq, RlpEncodable, RlpDecodable)]
pub(super) struct Queue {
    first: u64,
    end: u64,
    /// How much more may pass in this epoch.
    pub room: U256,
}

#[derive(RlpEncodable, RlpDecodable)]
struct Request {
    owner: Address,
    amount: U256,
}

/// Where the request at a position lies.
pub(super) type Places = fn(u64) -> Place<'static>;

impl Queue {
    pub(super) fn push(
        &mut self,
        host: &mut impl Host,
        places: Places,
        owner: Address,
        amount: U256,
    ) -> Result<(), Stop> {
        host.set(places(self.end), &Request { owner, amount })?;
        self.end += 1;
        Ok(())
    }

    /// Offers `pass` as much of each request as there is room for. It returns whether the request still stands.
    pub(super) fn serve<H: Host>(
        &mut self,
        host: &mut H,
        places: Places,
        mut pass: impl FnMut(&mut H, Address, U256) -> Result<bool, Stop>,
    ) -> Result<(), Stop> {
        for position in (self.first..self.end).take(MOST_SERVED_PER_BLOCK) {
            if self.room.is_zero() {
                break;
            }
            let Request { owner, amount } = host.get_present(places(position))?;
            let part = amount.min(self.room);
            if pass(host, owner, part)? {
                self.room -= part;
                if part < amount {
                    return host.set(places(position), &Request { owner, amount: amount - part });
                }
            }
            host.clear(places(position))?;
            self.first += 1;
        }
        Ok(())
    }
}
