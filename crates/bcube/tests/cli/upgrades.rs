//! Settings, permissions and members that change on a running devnet.

use std::fs;

use alloy_consensus::TxEip1559;
use alloy_primitives::{Address, B256, TxKind, U256};
use alloy_sol_types::SolCall;
use bcube_ledger::{IGovernance, REGISTRY_ADDRESS};
use nix::sys::signal::Signal;
use serde_json::{Value, json};

use crate::harness::{Node, Run, Site, assert_refused, signal, text, wait_for};
use crate::operator::Operator;
use crate::validators::json_of;
use crate::wallet::{Wallet, ether, payment};

/// A lone node, whose epochs take six seconds.
const QUICK: &str = "--nodes 1 --round 200ms --slot 300ms --epoch-slots 20";

/// Runs a command for the owner of `node`. It finds the node's address in its home.
pub(crate) fn as_owner(node: &Node, words: &str) -> Value {
    json_of(&[&Vec::from_iter(words.split(' '))[..], &["--home", text(&node.home), "--json"]].concat())
}

/// Has the owners approve until that is enough, and returns the last one's report.
fn until_applied<'a>(owners: impl IntoIterator<Item = &'a Node>, words: &str) -> Value {
    owners.into_iter().map(|node| as_owner(node, words)).find(|report| report["applied"] == true).unwrap()
}

pub(crate) fn approve(owners: &[Node], changes: &str) -> Value {
    until_applied(owners, &format!("upgrade approve {changes}"))
}

fn members_today(node: &Node) -> usize {
    node.get("bcube_getEpoch", json!([]))["validators"].as_array().map_or(0, Vec::len)
}

#[test]
fn a_bad_change_is_refused_before_any_transaction_and_a_good_one_is_shown_until_it_counts() {
    let site = Site::new();
    let mut devnet = site.start(QUICK);
    let (node, home) = (&devnet.nodes[0], text(&devnet.nodes[0].home));
    for (change, words) in [
        ("gaslimit=1", "did you mean `gas_limit`?"),
        ("round", "write it like round=1s"),
        ("revision=3", "give 2, or install a newer one"),
        ("round=1s", "they would with epoch_slots=87"),
        ("block_size=1GB", "they would with bandwidth="),
    ] {
        assert_refused(&["upgrade", "approve", change, "--home", home], &[words]);
    }
    assert_eq!(node.get("eth_getTransactionCount", json!([node.owner, "pending"])), "0x0");

    let far = approve(&devnet.nodes, "base_fee=7 --epoch 1000");
    let line = format!("base_fee=7 from epoch 1000, at {}", far["start_time"].as_str().unwrap());
    for command in [
        &["status", "--rpc", &node.rpc][..],
        &["doctor", "--home", home],
        &["upgrade", "list", "--home", home],
    ] {
        assert!(Run::expect(0, command).stdout().contains(&line), "{command:?}");
    }
    let near = approve(&devnet.nodes, "slot=500ms block_size=2MB");
    assert_eq!(node.get("bcube_getSettings", json!([near["epoch"]]))["block_size"], "2MB");
    wait_for("the change", || {
        (node.get("bcube_getSettings", json!([]))["slot_interval"] == "500ms").then_some(())
    });
    assert_eq!(as_owner(node, "upgrade list")["scheduled"][0]["changes"], json!({"base_fee": 7}));
    let trusted = json_of(&["recover", "--home", home, "--trust-peer", "carol", "--yes", "--json"]);
    let (before_slot, slot) =
        (trusted["records"][0]["before_slot"].as_u64().unwrap(), node.status()["slot"].as_u64().unwrap());
    assert!(before_slot <= slot + 4, "it counts by the new timing: {before_slot}, {slot}");
    devnet.stop(Signal::SIGTERM);

    let resumed = site.start(QUICK);
    resumed.run.wait_for_line("A slot starts every 500ms");
    resumed.confirm(&resumed.nodes[0].send(&resumed.accounts[0].sign(payment(0))).unwrap());
}

#[test]
fn a_node_warns_of_a_revision_that_it_lacks_and_then_stops() {
    let site = Site::new();
    let devnet = site.start(QUICK);
    let node = &devnet.nodes[0];
    let key: Value = serde_json::from_slice(&fs::read(node.home.join("keys/owner.key")).unwrap()).unwrap();
    let owner =
        Wallet { address: node.owner, private_key: key["secret_key"].as_str().unwrap().parse().unwrap() };
    let changes = vec![IGovernance::Setting { name: "revision".into(), value: 3 }];
    let input = IGovernance::approveSettingsCall { changes, epoch: 0 }.abi_encode().into();
    let approval = TxEip1559 {
        to: REGISTRY_ADDRESS.into(),
        input,
        value: U256::ZERO,
        gas_limit: 1_000_000,
        ..payment(0)
    };
    node.send(&owner.sign(approval)).unwrap();
    wait_for("the node to stop", || (!node.is_running()).then_some(()));
    let log = fs::read_to_string(site.path().join("node-0.log")).unwrap();
    assert!(
        log.contains("alarm: the validators have approved revision 3")
            && log.contains("install a newer release, and start")
    );
    assert!(Run::expect(1, &["node", "--home", text(&node.home)]).stderr().contains("runs revision 3"));
    Run::expect(0, &["db", "verify", "--home", text(&node.home)]);
}

#[test]
fn with_free_gas_and_permissions_an_account_without_ether_deploys_once_it_is_allowed() {
    let site = Site::new();
    let devnet = site.start(&format!("{QUICK} --base-fee 0 --permissions deploy"));
    let node = &devnet.nodes[0];
    let address: Address = "0x7E5F4552091A69125d5DfCb7b8C2659029395Bdf".parse().unwrap();
    let pauper = Wallet { address, private_key: B256::with_last_byte(1) };
    let free = TxEip1559 { max_fee_per_gas: 0, max_priority_fee_per_gas: 0, value: U256::ZERO, ..payment(0) };
    let deployment = pauper.sign(TxEip1559 { to: TxKind::Create, ..free });
    assert_eq!(node.get("eth_gasPrice", json!([])), "0x0");
    assert!(node.send(&deployment).unwrap_err().contains("may not create contracts"));
    as_owner(node, &format!("permissions allow {address} --role deployer"));
    devnet.confirm(&node.send(&deployment).unwrap());
    let lists = as_owner(node, "permissions list");
    assert_eq!(
        (&lists["deployers"], &lists["admins"]),
        (&json!([address.to_string()]), &json!([node.owner.to_string()]))
    );
    as_owner(node, &format!("permissions revoke {address} --role deployer"));
    assert_eq!(as_owner(node, "permissions list")["deployers"], json!([]));

    let terms = Run::expect(0, &["genesis", "check", text(&node.home.join("genesis.json"))]).stdout();
    for part in [
        "Gas is free",
        "gas limit is 100000000",
        "permissions = deploy",
        "11 accounts, 0 with code, and 101000 ether",
    ] {
        assert!(terms.contains(part), "{terms}");
    }
}

#[test]
fn an_idle_chain_without_empty_blocks_makes_none_and_a_payment_takes_the_next_slot() {
    let site = Site::new();
    let devnet = site.start(&format!("{QUICK} --empty-blocks never"));
    let node = &devnet.nodes[0];
    let idle = devnet.find_slot(&devnet.nodes, "an idle slot", |slot, reports| {
        slot > 20 && reports[0]["reason"].as_str().is_some_and(|reason| reason.contains("no transactions"))
    });
    // A proposer whose builder is late makes an empty block, and a busy machine may be late now and then.
    assert!(node.status()["block"].as_u64().unwrap() < idle / 4);
    let hash = node.send(&devnet.accounts[0].sign(payment(0))).unwrap();
    let sent_in = node.status()["slot"].as_u64().unwrap();
    devnet.confirm(&hash);
    let slot = node.get("bcube_getTransactionStatus", json!([hash]))["slot"].as_u64().unwrap();
    let was_idle = |slot| {
        node.wait_for_slot(slot)["reason"].as_str().is_some_and(|reason| reason.contains("no transactions"))
    };
    assert!(!(sent_in + 2..slot).any(was_idle), "sent in slot {sent_in}, and executed in {slot}");
}

#[test]
#[ignore = "takes minutes"]
fn slow_a_dead_member_is_removed_with_no_restart_and_a_live_one_cannot_be() {
    let site = Site::new();
    let devnet = site.start("--absence-period 10s --empty-blocks never");
    let ([others @ .., named], first) = (&devnet.nodes[..], &devnet.nodes[0]) else { panic!() };
    let all_approve = || {
        Vec::from_iter(others.iter().map(|node| as_owner(node, "validators approve remove node-3"))).remove(2)
    };
    assert!(all_approve()["absence_needed_ms"].is_u64());
    wait_for("its block to end the proposal", || {
        (as_owner(first, "validators proposals") == json!([])).then_some(())
    });
    assert_eq!(as_owner(first, "validators list")["validators"].as_array().unwrap().len(), 4);

    signal(named.pid, Signal::SIGKILL);
    all_approve();
    assert!(as_owner(first, "validators proposals")[0]["absent_ms"].is_u64());
    wait_for("the removal", || (members_today(first) == 3).then_some(()));
    first.wait_for_receipt(&first.send(&devnet.accounts[0].sign(payment(0))).unwrap());
    assert!(as_owner(first, "validators list")["faulty"] == 2 && !first.home.join("recovery.json").exists());
}

#[test]
#[ignore = "takes minutes"]
fn slow_a_network_grows_from_four_members_to_ten() {
    let site = Site::new();
    let devnet = site.start("--round 1s --slot 2s --fragments 2");
    let (first, genesis) = (&devnet.nodes[0], devnet.nodes[0].home.join("genesis.json"));
    let newcomers =
        Vec::from_iter((4..10).map(|number| Operator::init(&site.path().join(format!("new-{number}")), &[])));
    let entry_of = |newcomer: &Operator| newcomer.node.home.with_extension("json");
    for (nonce, newcomer) in (0..).zip(&newcomers) {
        fs::write(entry_of(newcomer), newcomer.entry.to_string()).unwrap();
        fs::copy(&genesis, newcomer.node.home.join("genesis.json")).unwrap();
        first
            .send(&devnet.accounts[0].sign(TxEip1559 {
                to: newcomer.node.owner.into(),
                value: ether(10),
                ..payment(nonce)
            }))
            .unwrap();
    }
    let _running = Vec::from_iter(newcomers.iter().map(Operator::start));
    // All approve at once, through a node that is live. Each addition ends the open approvals of members.
    let all_approve = |members: usize, words: &str| {
        let owners = devnet.nodes.iter().chain(newcomers.iter().map(|it| &it.node)).take(members);
        let words = &format!("{words} --rpc {}", first.rpc);
        std::thread::scope(|scope| {
            let approvals = Vec::from_iter(owners.map(|node| scope.spawn(move || as_owner(node, words))));
            assert_eq!(
                approvals
                    .into_iter()
                    .filter_map(|it| it.join().ok())
                    .filter(|it| it["applied"] == true)
                    .count(),
                1
            );
        });
    };
    for (members, newcomer) in (4..).zip(&newcomers) {
        let entry = entry_of(newcomer);
        if members == 8 {
            let words = ["validators", "approve", "add", text(&entry), "--home", text(&first.home)];
            assert_refused(&words, &["first run `bcube upgrade approve epoch_slots=26`"]);
            all_approve(members, "upgrade approve epoch_slots=28");
        }
        all_approve(members, &format!("validators approve add {}", text(&entry)));
    }
    wait_for("ten members", || (members_today(first) == 10).then_some(()));
    let mut slots = first.status()["slot"].as_u64().unwrap()..;
    // With `faulty` at all but one, a block confirms early only if all ten vote.
    wait_for("a block that all voted for", || {
        Some(first.wait_for_slot(slots.next()?))
            .filter(|it| it["path"] == "early" && it["outcome"] == "block")
    });
    let hash = newcomers[5].node.send(&devnet.accounts[1].sign(payment(0))).unwrap();
    assert_eq!(devnet.confirm(&hash), newcomers[5].node.wait_for_receipt(&hash));
    assert_eq!(as_owner(first, "validators list")["faulty"], 9);
}
