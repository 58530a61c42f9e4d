//! What one run of `bcube recover` starts from.

use bcube_consensus::Time;
use bcube_consensus::chain::Timeline;
use bcube_spec::genesis::Genesis;
use bcube_spec::input::BadInput;
use bcube_spec::input::quantity::Millis;

use super::arguments::Arguments;
use super::timeline;
use crate::home::Home;

/// One run of the command.
pub(super) struct Invocation<'a> {
    pub arguments: &'a Arguments,
    pub home: Home,
    pub genesis: Genesis,
    pub timeline: Timeline,
    pub now: Time,
}

impl<'a> Invocation<'a> {
    pub(super) fn new(arguments: &'a Arguments, now: Time) -> anyhow::Result<Self> {
        refuse_stray_flags(arguments)?;
        let home = Home::existing(&arguments.home)?;
        let genesis = Genesis::read(&home.genesis_file())?;
        Ok(Self { arguments, timeline: timeline::read(&home, &genesis)?, genesis, home, now })
    }

    /// The first slot that starts after this delay.
    pub(super) fn first_slot_in(&self, delay: Millis) -> u64 {
        self.timeline.first_slot_after(self.now.plus_ms(delay.0)).0
    }
}

fn refuse_stray_flags(arguments: &Arguments) -> Result<(), BadInput> {
    let flags = [
        ("--after", arguments.after.is_some()),
        ("--resume-slot", arguments.resume_slot.is_some()),
        ("--resume-in", arguments.resume_in.is_some()),
        ("--remove", !arguments.remove.is_empty()),
    ];
    match flags.into_iter().find(|(_, is_given)| *is_given && !arguments.restart) {
        Some((flag, _)) => Err(BadInput::new(flag, "it goes only with --restart")),
        None => Ok(()),
    }
}
