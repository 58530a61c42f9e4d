//! The trace hashes of small runs. One changes only when the rules, an attack or the simulated network does.

use bcube_attacks::AttackKind;
use bcube_consensus::Protocol;
use bcube_consensus::plan::Setting;
use bcube_sim::Trial;
use bcube_sim::baselines::Baseline;

/// `bcube sim run --nodes 50 --fragments 8 --block-size 7KB --diameter 3 --faulty 0.5`
fn setting(protocol: Protocol) -> Setting {
    Setting {
        protocol,
        nodes: 50,
        fragments: 8,
        block_bytes: 7000,
        diameter: 3,
        faulty: 0.5,
        ..Setting::default()
    }
}

/// With `--slots 3 --seed 7`. `malicious` is a count of nodes.
fn trace_hash(mut trial: Trial, malicious: u32, attack: AttackKind) -> String {
    trial.attack = attack;
    (trial.scenario.malicious, trial.scenario.slots, trial.scenario.seed) = (malicious, 3, 7);
    trial.run(&mut |_| {}).unwrap().trace_hash
}

#[test]
fn a_seed_keeps_its_trace() {
    let [express, classic] =
        [Protocol::Express, Protocol::Classic].map(|protocol| Trial::new(&setting(protocol)).unwrap());
    let chan = Trial::of_baseline(&setting(Protocol::Classic), Baseline::Chan).unwrap();
    assert_eq!(
        [
            trace_hash(express.clone(), 0, AttackKind::Silent),
            trace_hash(express.clone(), 20, AttackKind::Mixed),
            trace_hash(express, 20, AttackKind::Equivocate),
            trace_hash(classic, 20, AttackKind::Late),
            trace_hash(chan, 20, AttackKind::Late),
        ],
        [
            "0xfec3fdcf3a0c127341347334a427c13b1e677331093daab0875a75456d9a556f",
            "0xb5fa6f34c908d9b213d9407c9d6c593486a294cf08f291a1dbd3d47cffee4672",
            "0x7b9a35859a6337db0dc12c9c6607f4023f663711a6c8276e24ceb0d4d7122634",
            "0xb7689c2fb845d2cf458f5b80d0299c45d26a701f4142e0b5264c97dae8ab0d83",
            "0xa3ea45f76580d930e62ed5885ca3c45f06ffbf4b661b14c9c9c4e8f68996436b",
        ]
    );
}
