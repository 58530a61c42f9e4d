//! V0 to V2: when a voter votes, and for what.

use super::roots::Accepted;
use crate::{Ballot, Choice, Params, Step};

/// What a voter knows when it decides.
#[derive(Clone, Copy)]
pub(super) struct View {
    /// Between steps, the number of the next.
    pub now: Step,
    pub is_step: bool,
    pub accepted: Accepted,
    /// How many roots it has seen, accepted or not.
    pub seen: usize,
    /// Whether it holds every leaf of its first accepted root.
    pub holds_block: bool,
    /// Silence proves nothing to a node that may not have heard.
    pub was_in_touch: bool,
}

impl View {
    /// The votes that the rules allow now, the earliest grade first.
    pub(super) fn ballots(self, params: &Params) -> impl Iterator<Item = Ballot> {
        let (d, now) = (params.diameter(), self.now.0);
        // By step `2dm + 4d`, this node's pushes still bring the data to all before the slot ends.
        let ready = self.accepted.first();
        let ready =
            ready.filter(|(_, t_root)| t_root.0 <= d && self.holds_block && self.now <= params.last_vote());
        let at_step = ready.filter(|_| self.is_step);
        // V0
        let instant = ready.map(|(root, _)| Ballot::Instant(root));
        // V1a. A root that any honest node took by step `d` has come here by step `2d`.
        let unopposed =
            at_step.filter(|_| now >= 2 * d && self.seen == 1).map(|(root, _)| Ballot::Unopposed(root));
        // V1. After `4d` steps, any other root that an honest node took first has been accepted here.
        let is_only_root = matches!(self.accepted, Accepted::One { .. });
        let settled = at_step.filter(|(_, t_root)| now >= t_root.0 + 4 * d && is_only_root);
        // V2, for the same reason as V1a.
        let skips = self.is_step && now == 2 * d && self.seen == 0 && self.was_in_touch;
        let settled = settled.map(|(root, _)| Choice::Block(root)).or(skips.then_some(Choice::Skip));
        [instant, unopposed, settled.map(Ballot::Settled)].into_iter().flatten()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Hash, Protocol};

    #[test]
    fn each_grade_has_its_window() {
        let (params, root) = (Params::new(Protocol::Express, 2, 3, 5, 100).unwrap(), Hash([1; 32]));
        let windows = |view: View| {
            [0, 1, 2].map(|grade| {
                let allows = |&now: &u32| {
                    View { now: Step(now), ..view }.ballots(&params).any(|it| it.grade() == grade)
                };
                let steps: Vec<u32> = (2..params.steps()).filter(allows).collect();
                steps.first().copied().zip(steps.last().copied())
            })
        };
        let accepted = Accepted::One { root, t_root: Step(2) };
        let ready =
            View { now: Step(0), is_step: true, accepted, seen: 1, holds_block: true, was_in_touch: true };
        let (instant, unopposed, settled) = (Some((2, 20)), Some((4, 20)), Some((10, 20)));
        assert_eq!(windows(ready), [instant, unopposed, settled]);
        assert_eq!(windows(View { is_step: false, ..ready }), [instant, None, None]);
        assert_eq!(windows(View { seen: 2, ..ready }), [instant, None, settled]);
        let accepted = Accepted::Several { first: root, t_root: Step(2) };
        assert_eq!(windows(View { accepted, seen: 2, ..ready }), [instant, None, None]);
        assert_eq!(windows(View { holds_block: false, ..ready }), [None; 3]);
        assert_eq!(windows(View { accepted: Accepted::One { root, t_root: Step(3) }, ..ready }), [None; 3]);

        let silence = View { accepted: Accepted::None, seen: 0, holds_block: false, ..ready };
        assert_eq!(windows(silence), [None, None, Some((4, 4))]);
        for view in [
            View { seen: 1, ..silence },
            View { is_step: false, ..silence },
            View { was_in_touch: false, ..silence },
        ] {
            assert_eq!(windows(view), [None; 3]);
        }
    }
}
