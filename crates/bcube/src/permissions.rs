//! `bcube permissions`: keeps the lists of who may send transactions and create contracts.

use alloy_primitives::Address;
use bcube_ledger::IGovernance::{self as abi, Grant, Role};
use bcube_ledger::{Setting, Settings};
use bcube_spec::input::scalar;
use bcube_spec::settings;
use serde_json::json;

use crate::output::plain;
use crate::system::{Contract, Flags, Owner, Report};

pub(crate) const EXAMPLES: &str = "\
Examples:
  bcube upgrade approve permissions=send --home alice    each validator approves, to put the lists in force
  bcube permissions allow 0x7099…79C8 --role deployer --home alice
  bcube permissions list";

const ROLES: [(&str, Role); 2] = [("sender", Role::Sender), ("deployer", Role::Deployer)];

#[derive(clap::Args)]
pub(crate) struct Arguments {
    #[command(subcommand)]
    command: Command,
    #[command(flatten)]
    flags: Flags,
}

#[derive(clap::Subcommand)]
enum Command {
    /// Put an account on a list. The home's owner must be an admin
    Allow(Listing),
    /// Take an account off a list. The home's owner must be an admin
    Revoke(Listing),
    /// Show what is enforced, the admins, and the lists
    List,
    /// Approve a new admin, which it is once more than `faulty` validators have
    Appoint {
        #[arg(value_parser = scalar::address)]
        address: Address,
    },
    /// Approve that an account is no longer an admin
    Dismiss {
        #[arg(value_parser = scalar::address)]
        address: Address,
    },
}

#[derive(clap::Args)]
struct Listing {
    #[arg(value_parser = scalar::address)]
    address: Address,
    /// sender, or deployer, which may also send
    #[arg(long, value_parser = |text: &str| scalar::choice(text, &ROLES))]
    role: Role,
}

pub(crate) fn run(Arguments { command, flags }: &Arguments) -> anyhow::Result<()> {
    let owner = || flags.owner();
    flags.run(|| {
        Ok(match *command {
            Command::Allow(Listing { address, role }) => {
                change(address, abi::allowCall { account: address, role }, &owner()?)?
            }
            Command::Revoke(Listing { address, role }) => {
                change(address, abi::revokeCall { account: address, role }, &owner()?)?
            }
            Command::Appoint { address } => {
                change(address, abi::approveAdminCall { account: address, isAdmin: true }, &owner()?)?
            }
            Command::Dismiss { address } => {
                change(address, abi::approveAdminCall { account: address, isAdmin: false }, &owner()?)?
            }
            Command::List => list(&flags.contract()?)?,
        })
    })
}

fn change(account: Address, call: impl alloy_sol_types::SolCall, owner: &Owner) -> anyhow::Result<Report> {
    let receipt = owner.send(call)?;
    if let Some(report) = receipt.if_waiting("the admins change") {
        return Ok(report);
    }
    let contract = owner.contract.at(receipt.block_number);
    let grant = contract.view(abi::grantOfCall { account })?;
    let roles = [(grant.isAdmin, "an admin"), (grant.isDeployer, "a deployer"), (grant.isSender, "a sender")];
    let roles = Vec::from_iter(roles.into_iter().filter_map(|(has_it, role)| has_it.then_some(role)));
    let standing = if roles.is_empty() { "on no list".into() } else { roles.join(" and ") };
    let text = format!(
        "From block {}, {account} is {standing}. {}",
        receipt.block_number,
        explain(mode(&contract)?)
    );
    Ok(Report { json: receipt.to_json(true), text })
}

fn list(contract: &Contract) -> anyhow::Result<Report> {
    let mut grants =
        contract.list(contract.view(abi::grantCountCall)?, |start, most| abi::grantsCall { start, most })?;
    for validator in contract.validators()? {
        if grants.iter().all(|grant| grant.account != validator.entry.owner) {
            grants.push(contract.view(abi::grantOfCall { account: validator.entry.owner })?);
        }
    }
    grants.sort_by_key(|grant| grant.account);
    let mode = mode(contract)?;
    let (mut json, mut lines) =
        (json!({"permissions": settings::spell(Setting::Permissions, mode)}), vec![explain(mode).to_owned()]);
    type Test = fn(&Grant) -> bool;
    let lists: [(_, Test); 3] =
        [("admins", |it| it.isAdmin), ("deployers", |it| it.isDeployer), ("senders", |it| it.isSender)];
    for (name, is_listed) in lists {
        let accounts = Vec::from_iter(
            grants.iter().filter(|grant| is_listed(grant)).map(|grant| grant.account.to_string()),
        );
        lines.push(format!("{name}:{}", if accounts.is_empty() { " none" } else { "" }));
        lines.extend(accounts.iter().map(|account| format!("  {account}")));
        json[name] = accounts.into();
    }
    let mut waiting = Vec::new();
    for (motion, approvers) in contract.motions()?.into_iter().filter(|(motion, _)| motion.changes.is_empty())
    {
        let verb = if motion.isAdmin { "appoint" } else { "dismiss" };
        lines.push(format!("Waiting for approvals: {}", motion.id));
        lines.push(plain(&format!("  {verb} {}, approved by {}", motion.account, approvers.join(", "))));
        waiting.push(json!({"id": motion.id, verb: motion.account.to_string(), "approvers": approvers}));
    }
    json["waiting"] = waiting.into();
    Ok(Report { json, text: lines.join("\n") })
}

fn mode(contract: &Contract) -> anyhow::Result<u64> {
    contract.view(abi::settingCall { name: Setting::Permissions.name().into() })
}

pub(crate) fn explain(mode: u64) -> &'static str {
    match mode {
        Settings::NO_PERMISSIONS => "permissions = none: anyone may send transactions and create contracts.",
        Settings::DEPLOY_PERMISSIONS => {
            "permissions = deploy: anyone may send transactions, and only deployers and admins may create contracts."
        }
        _ => {
            "permissions = send: only senders, deployers and admins may send transactions, and only the last two may create contracts."
        }
    }
}
