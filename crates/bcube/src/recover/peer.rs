//! Checks the name that `--trust-peer` gives. The node looks it up again as it executes.

use alloy_primitives::{LogData, U64};
use alloy_sol_types::SolEvent;
use anyhow::bail;
use bcube_ledger::IValidators::ValidatorAdded;
use bcube_ledger::REGISTRY_ADDRESS;
use bcube_node::{NameHolders, Status};
use bcube_spec::input::{BadInput, quoted};
use serde_json::json;

use super::invocation::Invocation;
use super::local_chain::LocalChain;
use crate::client::Client;
use crate::output::note;

const MOST_NAMES_SHOWN: usize = 20;

/// Refuses a name that stands for this node, for several validators or, without `--yes`, for none yet.
pub(super) fn check_name(name: &str, invocation: &Invocation) -> anyhow::Result<()> {
    let refuse = |problem: String| BadInput::new("--trust-peer", problem);
    let founders = || invocation.genesis.validators.iter().map(|validator| validator.name.as_str());
    let (mut holders, mut known) = (NameHolders::new(name, founders()), Vec::<String>::new());
    let mut visit = |id, name: &str| {
        holders.note(id, name);
        if known.len() <= MOST_NAMES_SHOWN && !known.iter().any(|other| other == name) {
            known.push(name.into());
        }
    };
    (0..).zip(founders()).for_each(|(id, name)| visit(id, name));
    // A node that is in trouble may not answer, and a founder's name needs no answer.
    let own = LocalChain::open(&invocation.home, &invocation.genesis)
        .and_then(|own| for_each_newcomer(&own, &mut visit).map(|()| own));
    match (holders.ids(), own) {
        (&[id], own) if is_own(id.0, name, invocation, own.as_ref().ok())? => {
            bail!(refuse(format!("{name} is this node itself; name another validator")))
        }
        ([_], _) => {}
        ([], _) if invocation.arguments.yes && !name.is_empty() => note(format!(
            "the node knows no validator {} yet; it raises an alarm until it does",
            quoted(name)
        )),
        ([], Err(error)) => {
            bail!(
                "{} is not in genesis.json, and later validators can't be looked up: {error:#}",
                quoted(name)
            )
        }
        ([], Ok(own)) => {
            if let Some(last) = known.get_mut(MOST_NAMES_SHOWN) {
                *last = "…".into();
            }
            bail!(refuse(format!(
                "{} is no validator; they are {}, up to this node's block {}. If it joined later, add --yes",
                quoted(name),
                known.join(", "),
                own.head()?.number
            )))
        }
        _ => bail!(refuse(format!(
            "several validators have had the name {}; give the one that you mean by its id. They are {}, \
             the newest last",
            quoted(name),
            holders.id_names()
        ))),
    }
    Ok(())
}

fn for_each_newcomer(own: &LocalChain, visit: impl FnMut(u32, &str)) -> anyhow::Result<()> {
    match own {
        LocalChain::Stopped(node) => Ok(node.ledger.snapshot()?.for_each_admission(1, visit)?),
        LocalChain::Running(client) => {
            anyhow::ensure!(
                own.oldest_block()? == 0,
                "the node has pruned their logs; stop it and try again"
            );
            ask_for_newcomers(client, own.head()?.number, visit)
        }
    }
}

fn ask_for_newcomers(client: &Client, head: u64, mut visit: impl FnMut(u32, &str)) -> anyhow::Result<()> {
    let (mut first, mut blocks) = (1, head);
    while first <= head {
        let last = head.min(first.saturating_add(blocks - 1));
        let filter = json!({"address": REGISTRY_ADDRESS, "topics": [ValidatorAdded::SIGNATURE_HASH],
                            "fromBlock": U64::from(first), "toBlock": U64::from(last)});
        match client.ask::<Vec<LogData>>("eth_getLogs", json!([filter]))? {
            Ok(logs) => {
                for log in &logs {
                    let added = ValidatorAdded::decode_log_data(log)?;
                    visit(added.id, &added.name);
                }
                let Some(next) = last.checked_add(1) else { break };
                first = next;
            }
            // There may be too many for one answer.
            Err(_) if blocks > 1 => blocks /= 2,
            Err(refusal) => bail!("the node refused eth_getLogs: {refusal}; stop it and try again"),
        }
    }
    Ok(())
}

/// As far as that shows without the password of the BLS key.
fn is_own(id: u32, name: &str, invocation: &Invocation, own: Option<&LocalChain>) -> anyhow::Result<bool> {
    let own_peer = invocation.home.keys().read_network()?.peer_id();
    if let Some(founder) = invocation.genesis.validators.get(id as usize) {
        return Ok(founder.peer_id == own_peer);
    }
    Ok(match own {
        Some(LocalChain::Stopped(node)) => {
            let set = node.ledger.snapshot()?.validators(node.ledger.next_slot())?;
            let listed = set.into_iter().flat_map(|set| set.validators).find(|listed| listed.id == id);
            listed
                .and_then(|listed| listed.entry.endpoint)
                .is_some_and(|it| it.peer_id == own_peer.to_string())
        }
        Some(LocalChain::Running(client)) => client
            .call::<Status>("bcube_status", json!([]))
            .is_ok_and(|own| own.name.eq_ignore_ascii_case(name)),
        None => false,
    })
}
