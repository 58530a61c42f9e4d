//! How fast a consortium is with some of its members down, and which settings make it faster.

use bcube_consensus::plan::{Speed, Speeds};
use serde_json::{Value, json};

use super::figures::duration;

/// A chain of `fixed` validators under `express`.
#[derive(Clone, Copy)]
pub(crate) struct Consortium {
    pub members: u32,
    pub faulty: u32,
    pub require_online: u32,
    pub speeds: Speeds,
    pub full_path_ms: u64,
}

impl Consortium {
    pub(crate) fn latency_ms(&self, speed: Speed) -> u64 {
        match speed {
            Speed::Instant if self.members == 1 => 0,
            Speed::Instant => self.speeds.instant_ms(),
            Speed::Unopposed => self.speeds.unopposed_ms(),
            _ => self.full_path_ms,
        }
    }

    /// With more down than leaves `require_online` others, nothing confirms at any speed.
    fn most_down(&self, speed: Speed) -> u32 {
        speed.most_down(self.members, self.faulty).min((self.members - 1).saturating_sub(self.require_online))
    }

    pub(crate) fn json(&self) -> Value {
        let row = |speed: Speed| {
            let most_down = self.most_down(speed);
            json!({"latency_s": self.latency_ms(speed) as f64 / 1e3, "most_down": most_down})
        };
        json!({"instant": row(Speed::Instant), "unopposed": row(Speed::Unopposed), "full": row(Speed::Full)})
    }

    /// For each speed that some number of absent members leads to: that number, the time, and why.
    pub(crate) fn rows(&self) -> Vec<(String, String, &'static str)> {
        let speeds = [
            (Speed::Instant, "by instant votes, as fast as the links"),
            (Speed::Unopposed, "by unopposed votes, which wait for a rival block"),
            (Speed::Full, "too few are left to vote, so every round is taken"),
        ];
        let mut least = 0;
        let row = |(speed, meaning): (Speed, _)| {
            let most = self.most_down(speed);
            let name = match std::mem::replace(&mut least, most + 1) {
                least if least > most => return None,
                _ if most == 0 => "all members up".into(),
                least if least == most => format!("{most} down"),
                least => format!("{least} to {most} down"),
            };
            Some((name, duration(self.latency_ms(speed)), meaning))
        };
        speeds.into_iter().filter_map(row).collect()
    }

    pub(crate) fn advice(&self) -> Vec<String> {
        let skip = duration(self.speeds.skip_ms());
        let mut lines = Vec::new();
        if self.most_down(Speed::Instant) > 0 {
            lines.push(format!(
                "The turn of a member that is down is skipped after {skip}, and later blocks wait for that."
            ));
        }
        if self.members > 2 && self.faulty == self.members - 1 {
            let (faulty, early) = (self.members - 2, duration(self.speeds.unopposed_ms()));
            lines.push(format!(
                "Consider --faulty {faulty}: with one member down, blocks then take {early}, not every round."
            ));
        }
        lines.extend((self.members > 1).then(|| {
            "Choose a generous --round: it is your margin of safety, and instant votes don't wait for it."
                .into()
        }));
        lines
    }
}
