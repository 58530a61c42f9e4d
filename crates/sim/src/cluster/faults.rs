//! What each fault does to the machines.

use bcube_consensus::Hash;
use rand::Rng;

use super::network::{Machine, Network};
use super::outcome::{Breach, Milestone};
use super::plan::Fault;
use super::process::{Launch, Process};
use super::wires::{Content, Due, Input};

const UNNOTICED_CUT_ROUNDS: u64 = 10;

impl Network<'_> {
    pub(super) fn inflict(&mut self, fault: &Fault) {
        self.trace(|| fault.to_string());
        self.apply(fault);
    }

    /// The same, without a line in the trace.
    pub(super) fn apply(&mut self, fault: &Fault) {
        match *fault {
            Fault::Pause(node) => self.change(node, |machine| machine.is_paused = true),
            Fault::Resume(node) => self.change(node, |machine| machine.is_paused = false),
            Fault::Stall(node) => self.change(node, |machine| machine.is_stalled = true),
            Fault::Unstall(node) => self.change(node, |machine| machine.is_stalled = false),
            Fault::StallExecutor(node) => self.change(node, |machine| machine.is_executor_stalled = true),
            Fault::UnstallExecutor(node) => self.change(node, |machine| machine.is_executor_stalled = false),
            Fault::SetClock(node, ms) => self.change(node, |machine| machine.clock_error_ms = ms),
            Fault::StepAllClocks(ms) => self.step_ms += ms,
            Fault::Kill(node) => self.kill(node),
            Fault::KillAfter(node, points) => self.light_fuse(node, Some(points)),
            Fault::LosePowerAfter(node, flushes) => self.change(node, |machine| {
                machine.loses_power = true;
                machine.process.iter().for_each(|process| process.fuse.light_for_flush(flushes));
            }),
            Fault::Wipe(node) => {
                self.wiped.insert(node);
                self.kill(node);
                let files = self.chain.new_files();
                self.change(node, |machine| (machine.files, machine.has_torn_write) = (files, false));
                self.referee.wipe(node);
            }
            Fault::RestartNetwork => self.restart_network(&self.plan.honest()),
            Fault::Start(node) => self.start(node),
            Fault::Reconnect(left, right) if self.wires.linked_since(left, right).is_some() => {
                self.connect(left, right)
            }
            Fault::Reconnect(..) => {}
            Fault::Cut(ref side) => {
                self.wires.cut_off = side.clone();
                for &node in side {
                    let mut others = self.layout.neighbours(node, self.plan);
                    others.retain(|other| self.wires.are_apart(node, *other));
                    for other in others {
                        self.wires.close(node, other, self.plan.rounds_ms(UNNOTICED_CUT_ROUNDS));
                    }
                }
            }
            Fault::Mend => {
                std::mem::take(&mut self.wires.cut_off).into_iter().for_each(|node| _ = self.dial_all(node))
            }
            Fault::Delay { from, to, ms } => _ = self.wires.delays_ms.insert((from, to), ms),
            Fault::Hold { from, to, ms } => {
                _ = self.wires.holds.insert((from, to), self.wires.now.plus_ms(ms))
            }
        }
        for (&node, machine) in &self.machines {
            let is_answering = machine.process.is_some() && !machine.is_paused && !machine.is_stalled;
            self.referee.note_state(node, is_answering, self.wires.now);
        }
    }

    fn change(&mut self, node: u16, change: impl FnOnce(&mut Machine)) {
        self.machines.get_mut(&node).map(change);
    }

    pub(super) fn light_fuse(&mut self, node: u16, points: Option<u32>) {
        self.change(node, |machine| {
            machine.loses_power = false;
            machine.process.iter().for_each(|process| process.fuse.light(points));
        });
    }

    pub(super) fn kill(&mut self, node: u16) {
        let Some(machine) = self.machines.get_mut(&node) else { return };
        if let Some(process) = machine.process.take() {
            // Half of the processes that end with the power on were stopped in good order.
            let is_clean = !machine.loses_power && self.wires.now.0.is_multiple_of(2);
            machine.clean_stop = process.handle().clean_stop().filter(|_| is_clean);
            for (reason, count) in process.handle().sync_report().adoptions {
                *self.adoptions.entry(reason).or_default() += count;
            }
            self.layout
                .neighbours(node, self.plan)
                .into_iter()
                .for_each(|other| self.wires.close(node, other, 0));
        }
        if std::mem::take(&mut machine.loses_power) {
            let files = &machine.files;
            machine.has_torn_write |= files.blocks.lose_power(&mut self.wires.rng);
            for file in
                [&files.ledger, &files.journal, &files.journal_log, &files.signing_log, &files.archive]
            {
                machine.has_torn_write |= file.lose_power(&mut self.wires.rng);
            }
        }
    }

    fn start(&mut self, node: u16) {
        self.apply(&Fault::Kill(node));
        let (clock, now, seed) = (self.clock_of(node), self.wires.now, Hash(self.wires.rng.random()));
        let Some(machine) = self.machines.get_mut(&node) else { return };
        let (trust, clean_stop) = (machine.trust.clone(), machine.clean_stop.take());
        let launch = Launch { node, files: &machine.files, trust, seed, clock, now, clean_stop };
        let process = match Process::start(&self.chain, launch) {
            Ok(process) => process,
            Err(error) => return self.referee.report(Breach::Stopped { node, error: error.to_string() }),
        };
        self.referee
            .milestones
            .extend(std::mem::take(&mut machine.has_torn_write).then_some(Milestone::TornWrite));
        self.referee.check_stored_results(node, process.handle(), &self.wires);
        self.referee.check_chain(node, process.handle(), &mut self.clients.pending, now);
        let dialled_at = self.dial_all(node).plus_ms(1);
        let dialled = Input { from: node, connection: 0, content: Content::Dialled };
        self.wires.schedule(dialled_at, Due::Input(node, dialled));
        self.change(node, |it| {
            (it.process, it.is_paused, it.dialled_at) = (Some(process), false, dialled_at)
        });
        self.story.iter_mut().for_each(|story| story.forget(node));
    }
}
