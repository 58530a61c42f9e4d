//! `bcube devnet`: a network of real node processes on loopback.

mod accounts;
mod arguments;
mod banner;
mod config;
mod directory;
mod follow;
mod launch;
mod member;
mod ports;
mod processes;
mod slot_log;

use std::sync::{Arc, OnceLock, mpsc};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use anyhow::{Context, anyhow, bail};
use bcube_spec::genesis::Genesis;
use bcube_spec::input::BadInput;
use serde_json::{Value, json};

use crate::output::{Reader, counted, note, plain, print};
use accounts::TestAccount;
pub(crate) use arguments::{Arguments, EXAMPLES};
use config::DevnetConfig;
pub(crate) use config::chain_of;
use directory::Directory;
use launch::Interrupted;
use member::Member;
use processes::{Interrupt, Processes};
use slot_log::SlotLog;

pub(crate) fn run(arguments: &Arguments) -> anyhow::Result<()> {
    let arguments = &arguments.expanded();
    let saved = arguments.dir.as_deref().filter(|directory| directory::holds_chain(directory));
    let DevnetConfig { genesis, attacks } = match saved {
        Some(directory) => DevnetConfig::resume(directory, arguments)?,
        None => DevnetConfig::new(arguments)?,
    };
    let rpc_ports = ports::for_rpc(attacks.len(), arguments.rpc_port)?;
    let interrupt = Interrupt::listen().context("cannot listen for signals")?;
    let mut directory = Directory::claim(arguments.dir.as_deref())?;
    let member = |(node, (ports, attack))| {
        let home = directory::home(directory.path(), node);
        Member { name: directory::node_name(node), home, ports, attack, access: arguments.access() }
    };
    let ports = ports::reserve(&rpc_ports)?;
    let members: Vec<Member> = ports.into_iter().zip(attacks).enumerate().map(member).collect();

    match run_nodes(genesis, &members, &directory, saved.is_some(), arguments.dev, &interrupt) {
        Err(error) if error.is::<Interrupted>() => Ok(()),
        Err(error) if !error.is::<BadInput>() => {
            directory.keep();
            Err(error)
        }
        outcome => outcome,
    }
}

/// Starts the nodes, and runs until it is time to stop them.
fn run_nodes(
    mut genesis: Genesis,
    members: &[Member],
    directory: &Directory,
    is_resumed: bool,
    lists_only_blocks: bool,
    interrupt: &Interrupt,
) -> anyhow::Result<()> {
    note(format!("Starting {}…", counted(members.len(), "node")));
    let mut processes = if is_resumed {
        launch::resume(&genesis, members, interrupt)?
    } else {
        directory.begin_chain(members.len())?;
        launch::start_new_chain(&mut genesis, members, interrupt)?
    };
    let accounts = accounts::test_accounts()?;
    directory.publish(&manifest(&genesis, members, &processes, &accounts))?;

    let first_slot = if is_resumed { launch::take_on_upgrades(&mut genesis, members)? } else { 0 };
    let banner = banner::lines(&genesis, members, &accounts, directory.path());
    drop(genesis);
    let first_fork = Arc::new(OnceLock::new());
    let printer =
        print_log(banner, members, first_slot, lists_only_blocks, first_fork.clone(), interrupt.clone());
    while !interrupt.is_received() && !printer.is_finished() {
        for death in processes.reap() {
            note(death);
        }
        if processes.is_empty() {
            bail!("every node has died");
        }
        thread::sleep(Duration::from_millis(100));
    }
    if printer.is_finished() {
        printer.join().map_err(|_| anyhow!("the commentary broke off"))??;
    }
    match first_fork.get() {
        Some(slot) => {
            bail!("honest nodes disagreed in slot {slot}; their logs are in {}", directory.path().display())
        }
        None => Ok(()),
    }
}

fn manifest(genesis: &Genesis, members: &[Member], processes: &Processes, accounts: &[TestAccount]) -> Value {
    let nodes =
        members.iter().zip(processes.ids()).zip(&genesis.validators).map(|((member, pid), validator)| {
            let home = member.home.path().to_string_lossy();
            let (is_honest, owner) = (member.attack.is_none(), validator.owner.to_string());
            json!({"rpc": member.url(), "home": home, "pid": pid, "honest": is_honest, "owner": owner})
        });
    json!({"chain_id": genesis.chain_id, "nodes": nodes.collect::<Value>(), "accounts": accounts})
}

/// Prints the banner, then the slot log, until an interrupt or a closed pipe. It has threads of its own, so
/// that neither a full pipe nor a paused node keeps the devnet from stopping.
fn print_log(
    banner: Vec<String>,
    members: &[Member],
    first_slot: u64,
    lists_only_blocks: bool,
    first_fork: Arc<OnceLock<u64>>,
    interrupt: Interrupt,
) -> JoinHandle<anyhow::Result<()>> {
    let (honest, malicious): (Vec<&Member>, Vec<_>) =
        members.iter().partition(|member| member.attack.is_none());
    let (sender, receiver) = mpsc::sync_channel(members.len());
    for (node, member) in honest.iter().enumerate() {
        let (url, sender) = (member.url(), sender.clone());
        thread::spawn(move || follow::follow(node, &url, first_slot, &sender));
    }
    let names = |members: Vec<&Member>| members.iter().map(|member| member.name.clone()).collect();
    let mut slot_log = SlotLog::new(names(honest), names(malicious), first_slot);
    slot_log.lists_only_blocks = lists_only_blocks;
    thread::spawn(move || {
        let story = receiver.into_iter().flat_map(|(node, event)| {
            let lines = slot_log.handle(node, event, Instant::now());
            if let Some(slot) = slot_log.first_fork() {
                first_fork.get_or_init(|| slot);
            }
            lines
        });
        for line in banner.into_iter().chain(story) {
            if interrupt.is_received() || print(plain(&line))? == Reader::Gone {
                break;
            }
        }
        Ok(())
    })
}
