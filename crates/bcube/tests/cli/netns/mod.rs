//! Tests in a network namespace of their own. They need root, iproute2 and nftables, so they run only with
//! `--ignored netns_`.

mod firewall;
mod payments;
mod release;
mod stalls;

use std::process::Command;

use nix::sched::{CloneFlags, unshare};

/// Proof that this thread, and all that it starts, sees no network but a loopback of its own.
struct Namespace(());

impl Namespace {
    fn enter() -> Self {
        unshare(CloneFlags::CLONE_NEWNET).expect("root may make a network namespace");
        let namespace = Self(());
        namespace.run("ip", &["link", "set", "lo", "up"]);
        namespace
    }

    /// Returns the standard output of a program that must succeed.
    #[track_caller]
    fn run(&self, program: &str, arguments: &[&str]) -> String {
        let output = Command::new(program).args(arguments).output();
        let output = output.unwrap_or_else(|error| panic!("cannot run {program}: {error}"));
        assert!(output.status.success(), "{program}: {}", String::from_utf8_lossy(&output.stderr));
        String::from_utf8(output.stdout).unwrap()
    }
}
