//! One node's best-effort traffic, which gets the bandwidth that the rules leave.

use bcube_consensus::Outgoing;
use bcube_consensus::wire::Class;
use smallvec::SmallVec;

use super::mail::Post;

/// A real node's queues are bounded too. By now, whoever asked has asked elsewhere. Resends go only
/// to attackers here, since honest links never break.
const MAX_WAIT_ROUNDS: u64 = 8;

struct Waiting {
    class: Class,
    since_round: u64,
    post: Post,
}

#[derive(Default)]
pub(super) struct Queue(Vec<Waiting>);

/// An upload that is counted by the round.
#[derive(Default)]
pub(super) struct Uplink {
    round: u64,
    /// Sent in this round, and in earlier ones beyond their room.
    sent_bits: u64,
    rule_bits: u64,
    last_rounds_rule_bits: u64,
}

impl Queue {
    pub(super) fn enqueue(&mut self, round: u64, outgoing: Outgoing, bits: u64) {
        let Outgoing { to, class, packet } = outgoing;
        match self.0.last_mut() {
            Some(last) if (last.class, last.since_round, &last.post.to) == (class, round, &to) => {
                last.post.bits += bits;
                last.post.packets.push(packet);
            }
            _ => self.0.push(Waiting {
                class,
                since_round: round,
                post: Post { to, bits, packets: SmallVec::from_buf([packet]) },
            }),
        }
    }

    pub(super) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(super) fn expire(&mut self, round: u64) {
        self.0.retain(|waiting| round < waiting.since_round + MAX_WAIT_ROUNDS);
    }

    pub(super) fn take_most_urgent(&mut self) -> Option<Post> {
        let place = (0..self.0.len()).min_by_key(|&place| self.0[place].urgency())?;
        Some(self.0.remove(place).post)
    }
}

impl Waiting {
    /// Within a class the smallest go first, which is about what sharing a link fairly comes to.
    fn urgency(&self) -> (Class, u64) {
        (self.class, self.post.bits)
    }
}

impl Uplink {
    /// Sends what fits in the round, beside the `rule_bits` sent in it so far. The rules' later steps
    /// can't be foreseen, so as much is kept back for them as they used in the last round.
    #[inline]
    pub(super) fn release(
        &mut self,
        round: u64,
        rule_bits: u64,
        upload_bits: u64,
        queue: &mut Queue,
        posts: &mut Vec<Post>,
    ) {
        let is_new_round = std::mem::replace(&mut self.round, round) != round;
        if is_new_round {
            self.sent_bits = self.sent_bits.saturating_sub(upload_bits.saturating_sub(self.rule_bits));
            self.last_rounds_rule_bits = self.rule_bits;
        }
        self.rule_bits = rule_bits;
        let room_bits = upload_bits.saturating_sub(rule_bits.max(self.last_rounds_rule_bits));
        // Within a round nothing expires and no room comes back, so a full link needs no second look.
        if queue.is_empty() || self.sent_bits >= room_bits && !is_new_round {
            return;
        }
        queue.0.sort_by_key(Waiting::urgency);
        for waiting in std::mem::take(&mut queue.0) {
            if self.sent_bits < room_bits {
                self.sent_bits += waiting.post.bits * u64::from(waiting.post.to.len());
                posts.push(waiting.post);
            } else {
                queue.0.push(waiting);
            }
        }
        queue.expire(round);
    }
}
