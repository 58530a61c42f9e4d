//! What the records of `bcube recover` mean to nodes that are behind, that join later, or that a release left.

use std::fs;
use std::path::Path;

use serde_json::{Value, json};

use crate::faults::Trial;
use crate::harness::{CALM, Node, Run, Site, assert_refused, bcube, reserved_port, text, wait_for};
use crate::validators::json_of;
use crate::wallet::payment;

#[track_caller]
fn recover(home: &Path, flags: &[&str]) -> Value {
    json_of(&[&["recover", "--json", "--home", text(home)], flags].concat())
}

#[test]
fn a_released_chain_whose_restart_voided_a_beacon_is_restored_joined_and_goes_on() {
    let fixture = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/voiding-restart");
    let read = |name| serde_json::from_slice::<Value>(&fs::read(fixture.join(name)).unwrap()).unwrap();
    let (site, keys, expected) = (Site::new(), read("devnet-keys.json"), read("expected.json"));
    let homes = [0, 1, 2].map(|node| site.path().join(format!("node-{node}")));
    for (home, keys) in homes.iter().zip(keys.as_array().unwrap()) {
        fs::create_dir_all(home.join("keys")).unwrap();
        // The devnet puts in ports of its own.
        fs::write(home.join("config.toml"), "version = 1\nlisten = '127.0.0.1:1'\nrpc = '127.0.0.1:2'")
            .unwrap();
        for (file, key) in keys.as_object().unwrap() {
            fs::write(home.join("keys").join(file), key.to_string()).unwrap();
        }
    }
    let [first, second, joiner] = &homes;
    for home in [first, second] {
        Run::expect(0, &["restore", text(&fixture.join("chain.backup")), "--home", text(home)]);
    }
    Run::expect(0, &["db", "verify", "--home", text(first)]);
    fs::copy(first.join("genesis.json"), joiner.join("genesis.json")).unwrap();
    recover(joiner, &["--record", text(&first.join("recovery.json"))]);

    let devnet = site.start("");
    devnet.confirm(&devnet.nodes[2].send(&devnet.accounts[0].sign(payment(0))).unwrap());
    for node in &devnet.nodes {
        assert_eq!(node.block(expected["block"].as_u64().unwrap())["hash"], expected["hash"]);
        for (epoch, beacon) in expected["beacons"].as_array().unwrap().iter().enumerate() {
            assert_eq!(node.get("bcube_getEpoch", json!([epoch]))["beacon"], *beacon, "epoch {epoch}");
        }
    }
}

#[test]
fn nodes_that_stopped_at_different_blocks_take_a_removal_with_no_node_running() {
    let mut trial = Trial::start(Site::new(), &format!("--nodes 4 --faulty 1 {CALM}"));
    let mut heads = [0; 3];
    for behind in [2, 1] {
        [heads[behind]] = trial.kill([behind]);
        // The node may have stored a block after it reported its head.
        wait_for("more blocks", || (trial.note_blocks(0) >= heads[behind] + 2).then_some(()));
    }
    [heads[0], _] = trial.kill([0, 3]);

    let first = &trial.node(0).home;
    let made = recover(first, &["--restart", "--resume-in", "15s", "--remove", "node-3", "--yes"]);
    for behind in [1, 2] {
        let taken = recover(&trial.node(behind).home, &["--record", text(&first.join("recovery.json"))]);
        assert_eq!(taken["records"], made["records"]);
    }
    [2, 1, 0].into_iter().for_each(|index| trial.restart(index, heads[index]));
    let hash = trial.pay_through(2);
    let receipt = trial.node(0).wait_for_receipt(&hash);
    for index in 0..3 {
        assert_eq!(trial.node(index).wait_for_receipt(&hash), receipt);
        trial.node(index).wait_until("live");
        trial.note_blocks(index);
    }
    let listed = json_of(&["validators", "list", "--json", "--rpc", &trial.node(2).rpc]);
    assert_eq!(listed["validators"].as_array().unwrap().len(), 3);

    // A removed validator can still be named.
    recover(&trial.node(1).home, &["--trust-peer", "node-3"]);
}

#[test]
fn a_new_follower_that_lacks_a_removal_stops_names_the_record_and_goes_on_with_it() {
    let mut trial = Trial::start(Site::new(), &format!("--nodes 3 {CALM}"));
    trial.kill([0, 1, 2]);
    trial.forget_blocks();
    let (first, home) = (trial.node(0).home.clone(), trial.site.path().join("follower"));
    let [listen, rpc] = [(); 2].map(|()| reserved_port());
    let [listen_address, rpc_address] = [&listen, &rpc].map(|port| port.local_addr().unwrap().to_string());
    let genesis = first.join("genesis.json");
    let flags =
        ["--follower", "--genesis", text(&genesis), "--listen", &listen_address, "--rpc", &rpc_address];
    let peer_id = json_of(&[&["init", "--home", text(&home)], &flags[..]].concat())["peer_id"].take();
    let mut config: toml::Table = fs::read_to_string(first.join("config.toml")).unwrap().parse().unwrap();
    config.insert("pinned".into(), vec![format!("{}@{listen_address}", peer_id.as_str().unwrap())].into());
    fs::write(first.join("config.toml"), config.to_string()).unwrap();

    let record = first.join("recovery.json");
    recover(&first, &["--restart", "--after", "0", "--resume-in", "15s", "--remove", "node-2", "--yes"]);
    recover(&trial.node(1).home, &["--record", text(&record), "--yes"]);
    (0..2).for_each(|index| trial.restart(index, 0));
    let hash = trial.pay_through(0);
    let receipt = trial.node(0).wait_for_receipt(&hash);

    let follower = Node {
        rpc: format!("http://{rpc_address}"),
        home: home.clone(),
        pid: 0,
        honest: true,
        owner: Default::default(),
    };
    let start = || {
        let run = Run::start(&mut bcube(&["node", "--home", text(&home)]));
        wait_for("the follower to come up", || follower.try_call("bcube_status", json!([])).map(drop));
        run
    };
    let run = start();
    let status = follower.wait_until("frozen");
    let reason = status["reason"].as_str().unwrap();
    assert!(
        reason.contains("removed node-2, according to node-0") && reason.contains("--record FILE"),
        "{reason}"
    );
    let health = ureq::Agent::from(ureq::Agent::config_builder().proxy(None).build())
        .get(format!("{}/health", follower.rpc))
        .call();
    assert!(matches!(health, Err(ureq::Error::StatusCode(503))), "{health:?}");
    assert_eq!(status["block"], 0);
    assert!(!run.stderr().contains("banned"));

    drop(run);
    recover(&home, &["--record", text(&record)]);
    let _run = start();
    assert_eq!(follower.wait_for_receipt(&hash), receipt);
}

#[test]
fn a_later_member_can_be_trusted_and_its_name_is_an_alarm_until_it_has_joined() {
    let mut trial = Trial::start(Site::new(), &format!("--nodes 3 --faulty 1 {CALM}"));
    let (home, [head]) = (trial.node(2).home.clone(), trial.kill([2]));
    let config = fs::read_to_string(home.join("config.toml")).unwrap();
    fs::write(home.join("config.toml"), config.replace("trusted_peers = []", "trusted_peers = ['carol']"))
        .unwrap();
    trial.restart(2, head);
    let has_alarm = || trial.node(2).status()["alarms"].to_string().contains("trusted_peers");
    wait_for("the alarm", || has_alarm().then_some(()));
    let trust = ["recover", "--home", text(&home), "--trust-peer", "carol"];
    assert_refused(&trust, &["\"carol\" is no validator", "--yes"]);

    let change = |words: &[&str]| {
        for node in &trial.devnet.nodes[..2] {
            let place = ["--rpc", &node.rpc, "--home", text(&node.home), "--json"];
            let block = json_of(&[&["validators", "approve"], words, &place].concat())["block"].as_u64();
            for node in &trial.devnet.nodes {
                wait_for("the approval's block", || (node.status()["block"].as_u64() >= block).then_some(()));
            }
        }
    };
    // The nodes will dial the newcomer, so its port is one that this test holds.
    let port = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let admit = |directory: &str| {
        let (new_home, file) = (trial.site.path().join(directory), trial.site.path().join("entry.json"));
        let (genesis, listen) = (home.join("genesis.json"), port.local_addr().unwrap().to_string());
        let flags = ["--name", "carol", "--genesis", text(&genesis), "--listen", &listen];
        let entry = json_of(&[&["init", "--home", text(&new_home)], &flags[..]].concat());
        fs::write(&file, entry.to_string()).unwrap();
        change(&["add", text(&file)]);
    };
    admit("carol");
    wait_for("the alarm to end", || (!has_alarm()).then_some(()));
    change(&["remove", "carol"]);
    Run::expect(0, &trust);

    admit("another-carol");
    wait_for("an alarm about the reused name", || has_alarm().then_some(()));
    assert_refused(&trust, &["\"#3\", \"#4\""]);
    trial.kill([2]);
    assert_refused(&trust, &["\"#3\", \"#4\""]);
    assert_eq!(recover(&home, &["--trust-peer", "#4"])["records"][0]["peer"], "#4");
}
