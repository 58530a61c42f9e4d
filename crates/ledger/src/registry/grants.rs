//! Who may send transactions, create contracts, and keep those two lists.

use alloy_primitives::{Address, TxKind};
use alloy_rlp::{RlpDecodable, RlpEncodable};

use super::IGovernance::{Grant, GrantChanged};
use super::REGISTRY_ADDRESS;
use super::storage::{Host, Place, Stop};
use crate::settings::{Setting, Settings};

#[derive(Clone, Copy, Default, RlpEncodable, RlpDecodable)]
struct Head {
    count: u32,
    edition: u64,
}

/// What has been said of one account.
#[derive(Clone, Copy, Default, PartialEq, RlpEncodable, RlpDecodable)]
pub(super) struct Listing {
    pub is_sender: bool,
    pub is_deployer: bool,
    pub is_appointed: bool,
    /// It is no admin, even if it owns a validator.
    pub is_dismissed: bool,
}

#[derive(RlpEncodable, RlpDecodable)]
struct Row {
    listing: Listing,
    position: u32,
}

/// What one account may do.
#[derive(Clone, Copy)]
pub(crate) struct Access {
    may_send: bool,
    pub may_create: bool,
    /// An owner can always reach the contract, so that no list can lock the validators out.
    is_owner: bool,
}

impl Access {
    pub(crate) const FULL: Access = Access { may_send: true, may_create: true, is_owner: false };

    /// Why `sender` may not send a transaction of this kind, if it may not.
    pub(crate) fn check(self, sender: Address, kind: TxKind) -> Result<(), String> {
        let (is_allowed, what, role) = match kind {
            TxKind::Create => (self.may_create, "create contracts", "deployer"),
            TxKind::Call(to) => {
                (self.may_send || (self.is_owner && to == REGISTRY_ADDRESS), "send transactions", "sender")
            }
        };
        is_allowed.then_some(()).ok_or_else(|| {
            format!(
                "sender not permitted: {sender} may not {what} on this chain; an admin can allow it with \
                 `bcube permissions allow {sender} --role {role}`"
            )
        })
    }
}

pub(super) fn edition(host: &mut impl Host) -> Result<u64, Stop> {
    Ok(head(host)?.edition)
}

pub(super) fn count(host: &mut impl Host) -> Result<u32, Stop> {
    Ok(head(host)?.count)
}

fn head(host: &mut impl Host) -> Result<Head, Stop> {
    Ok(host.get(Place::GrantsHead)?.unwrap_or_default())
}

/// The owners of the ids below `owner_admins` are admins until they are dismissed.
pub(super) fn of(host: &mut impl Host, owner_admins: u32, account: Address) -> Result<Grant, Stop> {
    let listing = host.get::<Row>(Place::Grant(account))?.map(|row| row.listing).unwrap_or_default();
    let is_owner_admin = host.get::<u32>(Place::IdOfOwner(account))?.is_some_and(|id| id < owner_admins);
    Ok(Grant {
        account,
        isSender: listing.is_sender,
        isDeployer: listing.is_deployer,
        isAdmin: listing.is_appointed || (is_owner_admin && !listing.is_dismissed),
    })
}

pub(super) fn at(host: &mut impl Host, owner_admins: u32, position: u32) -> Result<Grant, Stop> {
    let account = host.get_present(Place::ListedGrant(position))?;
    of(host, owner_admins, account)
}

pub(super) fn access(
    host: &mut impl Host,
    owner_admins: u32,
    settings: &Settings,
    sender: Address,
) -> Result<Access, Stop> {
    let grant = of(host, owner_admins, sender)?;
    let may_create = grant.isDeployer || grant.isAdmin;
    Ok(Access {
        may_send: may_create
            || grant.isSender
            || settings[Setting::Permissions] != Settings::SEND_PERMISSIONS,
        may_create,
        is_owner: host.get::<u32>(Place::IdOfOwner(sender))?.is_some(),
    })
}

/// An account of which nothing is left to say leaves the list.
pub(super) fn change(
    host: &mut impl Host,
    owner_admins: u32,
    account: Address,
    change: impl FnOnce(&mut Listing),
) -> Result<(), Stop> {
    let Head { mut count, edition } = head(host)?;
    let mut row =
        host.get(Place::Grant(account))?.unwrap_or(Row { listing: Listing::default(), position: count });
    let old = row.listing;
    change(&mut row.listing);
    if row.listing == old {
        return Err(Stop::refused(format!("this would change nothing for {account}")));
    } else if row.listing == Listing::default() {
        count = count.saturating_sub(1);
        let last = host.get_present(Place::ListedGrant(count))?;
        let moved: Row = host.get_present(Place::Grant(last))?;
        host.set(Place::Grant(last), &Row { position: row.position, ..moved })?;
        host.set(Place::ListedGrant(row.position), &last)?;
        host.clear(Place::ListedGrant(count))?;
        host.clear(Place::Grant(account))?;
    } else {
        count = count.max(row.position.saturating_add(1));
        host.set(Place::ListedGrant(row.position), &account)?;
        host.set(Place::Grant(account), &row)?;
    }
    host.set(Place::GrantsHead, &Head { count, edition: edition + 1 })?;
    let grant = of(host, owner_admins, account)?;
    host.emit(GrantChanged {
        account,
        isSender: grant.isSender,
        isDeployer: grant.isDeployer,
        isAdmin: grant.isAdmin,
    })
}
