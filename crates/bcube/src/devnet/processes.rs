//! The node processes of a devnet, and the signals that stop them.

use std::fs::{self, File};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};
use std::{env, io, thread};

use anyhow::Context;
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use tokio::signal::unix::{SignalKind, signal};

use super::member::Member;

const TIME_TO_STOP: Duration = Duration::from_secs(10);

/// Running nodes. Dropping this stops them.
pub(super) struct Processes(Vec<Process>);

struct Process {
    name: String,
    log: PathBuf,
    child: Child,
}

impl Processes {
    pub(super) fn start(members: &[Member]) -> anyhow::Result<Self> {
        let program = env::current_exe().context("cannot find the bcube program")?;
        let mut processes = Self(Vec::new());
        for member in members {
            let process = Process::start(&program, member);
            processes.0.push(process.with_context(|| format!("cannot start {}", member.name))?);
        }
        Ok(processes)
    }

    pub(super) fn ids(&self) -> impl Iterator<Item = u32> {
        self.0.iter().map(|process| process.child.id())
    }

    pub(super) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Forgets the nodes that have ended, and says how each did.
    pub(super) fn reap(&mut self) -> Vec<String> {
        let mut deaths = Vec::new();
        self.0.retain_mut(|process| {
            let Ok(Some(status)) = process.child.try_wait() else { return true };
            let Process { name, log, .. } = process;
            let cause = status.code().filter(|&code| code != 0).and_then(|_| last_line(log));
            let cause = cause.map_or(String::new(), |line| format!(" after \"{line}\""));
            deaths.push(format!("{name} died ({status}){cause}; its log is {}", log.display()));
            false
        });
        deaths
    }
}

impl Process {
    fn start(program: &Path, member: &Member) -> io::Result<Self> {
        let log = member.log();
        let mut command = Command::new(program);
        // One node's settings can't suit them all.
        crate::home::variable_names().for_each(|name| _ = command.env_remove(name));
        let child = command
            .args(["node", "--home"])
            .arg(member.home.path())
            .arg("--stop-with-stdin")
            .stdin(Stdio::piped())
            .stdout(Stdio::null())
            .stderr(File::options().create(true).append(true).open(&log)?)
            // Ctrl-C then reaches only the devnet, which stops its nodes itself. And if the devnet is
            // killed, the kernel hangs up on a paused node, which could not see its input close.
            .process_group(0)
            .spawn()?;
        Ok(Self { name: member.name.clone(), log, child })
    }
}

impl Drop for Processes {
    fn drop(&mut self) {
        // Errors here mean that the process has ended already.
        for pid in self.ids().filter_map(|id| id.try_into().ok()).map(Pid::from_raw) {
            let _ = kill(pid, Signal::SIGTERM);
            let _ = kill(pid, Signal::SIGCONT);
        }
        let deadline = Instant::now() + TIME_TO_STOP;
        for Process { child, .. } in &mut self.0 {
            while matches!(child.try_wait(), Ok(None)) && Instant::now() < deadline {
                thread::sleep(Duration::from_millis(10));
            }
            let _ = child.kill();
            let _ = child.wait();
        }
    }
}

fn last_line(log: &Path) -> Option<String> {
    Some(fs::read_to_string(log).ok()?.lines().next_back()?.to_owned())
}

/// Set once SIGINT or SIGTERM has come.
#[derive(Clone)]
pub(super) struct Interrupt(Arc<AtomicBool>);

impl Interrupt {
    pub(super) fn listen() -> io::Result<Self> {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_io().build()?;
        let (mut interrupt, mut terminate) = {
            let _inside = runtime.enter();
            (signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?)
        };
        let is_received = Arc::new(AtomicBool::new(false));
        let flag = Arc::clone(&is_received);
        thread::spawn(move || {
            runtime.block_on(async {
                tokio::select! { _ = interrupt.recv() => {}, _ = terminate.recv() => {} }
            });
            flag.store(true, Ordering::Relaxed);
        });
        Ok(Self(is_received))
    }

    pub(super) fn is_received(&self) -> bool {
        self.0.load(Ordering::Relaxed)
    }
}
