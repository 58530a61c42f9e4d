//! A clock that is off and a key that runs twice are named, and do the chain no harm.

use std::fs;

use crate::faults::Trial;
use crate::harness::{CALM, Node, Run, Site, bcube, reserved_port, text, wait_for};

#[track_caller]
fn wait_for_alarm(node: &Node, words: &str) -> String {
    wait_for(words, || {
        let status = node.status();
        let mut alarms = status["alarms"].as_array()?.iter().filter_map(|alarm| alarm.as_str());
        alarms.find(|alarm| alarm.contains(words)).map(String::from)
    })
}

#[test]
fn a_wrong_clock_and_a_twin_each_raise_an_alarm() {
    let mut trial = Trial::start(Site::new(), &format!("--nodes 3 --protocol classic {CALM}"));
    let ([head], home) = (trial.kill([2]), trial.node(2).home.clone());
    trial.run_node(2, bcube(&["node", "--home", text(&home), "--clock-offset-ms", "3600000"]));
    let alarm = wait_for_alarm(trial.node(2), "ms ahead of that of node-0, node-1;");
    let offset_ms: u64 = alarm.split(' ').find_map(|word| word.parse().ok()).unwrap();
    assert!((3_600_000..3_660_000).contains(&offset_ms), "{alarm}");
    wait_for_alarm(trial.node(0), "ms behind that of node-2;");
    assert!(
        Run::expect(0, &["status", "--rpc", &trial.node(2).rpc])
            .stdout()
            .contains("\nalarm       this node's clock")
    );
    assert_eq!(trial.node(2).status()["state"], "syncing");
    assert_eq!(trial.runs[&2].stderr().matches("alarm: this node's clock").count(), 1);

    // Set right, it takes part again at once, and not an hour later.
    trial.kill([2]);
    trial.restart(2, head);
    trial.assert_goes_on(2);
    wait_for("the alarm to end", || trial.node(0).status()["alarms"].as_array()?.is_empty().then_some(()));

    let twin_home = trial.site.path().join("twin");
    fs::create_dir_all(twin_home.join("keys")).unwrap();
    fs::copy(home.join("genesis.json"), twin_home.join("genesis.json")).unwrap();
    for key in fs::read_dir(home.join("keys")).unwrap().map(Result::unwrap) {
        fs::copy(key.path(), twin_home.join("keys").join(key.file_name())).unwrap();
    }
    let mut config: toml::Table = fs::read_to_string(home.join("config.toml")).unwrap().parse().unwrap();
    let _ports = ["listen", "rpc"].map(|key| {
        let socket = reserved_port();
        config.insert(key.into(), socket.local_addr().unwrap().to_string().into());
        socket
    });
    fs::write(twin_home.join("config.toml"), config.to_string()).unwrap();
    let twin = Run::start(&mut bcube(&["node", "--home", text(&twin_home)]));
    let words = "another node is running with the keys of node-2";
    wait_for_alarm(trial.node(2), words);
    wait_for("the twin's alarm", || twin.stderr().find(words));
    for index in 0..2 {
        trial.note_blocks(index);
    }
}
