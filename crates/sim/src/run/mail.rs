//! What the honest nodes sent at one instant.
//!
//! A message to forty neighbours is stored once. Each receiver looks through its neighbours' posts,
//! so its own state stays in the cache and threads share nothing that changes.

use bcube_consensus::LinkSet;
use bcube_consensus::wire::Packet;
use smallvec::SmallVec;

use crate::Violation;
use crate::referee::{NodeResult, Traffic};

/// The nodes that one thread runs at a time.
pub(super) const NODES_PER_OUTBOX: usize = 128;

/// Packets that go to the same neighbours.
pub(super) struct Post {
    pub to: LinkSet,
    pub bits: u64,
    pub packets: SmallVec<[Packet; 1]>,
}

/// The output of some consecutive nodes.
#[derive(Default)]
pub(super) struct Outbox {
    pub posts: Vec<Post>,
    /// For each node, where its posts end.
    pub ends: Vec<u32>,
    pub traffic: Traffic,
    pub results: Vec<NodeResult>,
    pub violations: Vec<Violation>,
    /// Whether some node has more to send before the next round.
    pub is_sending: bool,
}

#[derive(Default)]
pub(super) struct Mail {
    posts: Vec<Post>,
    /// Node `i`'s posts lie between entries `i` and `i + 1`.
    bounds: Vec<u32>,
}

impl Mail {
    pub(super) fn new(outboxes: Vec<Outbox>) -> Mail {
        let count = outboxes.iter().map(|outbox| outbox.posts.len()).sum();
        if count == 0 {
            return Mail::default();
        }
        let mut mail = Mail { posts: Vec::with_capacity(count), bounds: vec![0] };
        for outbox in outboxes {
            let earlier = mail.posts.len() as u32;
            mail.bounds.extend(outbox.ends.iter().map(|end| earlier + end));
            mail.posts.extend(outbox.posts);
        }
        mail
    }

    pub(super) fn is_empty(&self) -> bool {
        self.posts.is_empty()
    }

    #[inline]
    pub(super) fn posts_of(&self, sender: u32) -> &[Post] {
        match self.bounds.get(sender as usize..sender as usize + 2) {
            Some(&[start, end]) => &self.posts[start as usize..end as usize],
            _ => &[],
        }
    }

    pub(super) fn packets(&self) -> impl Iterator<Item = &Packet> {
        self.posts.iter().flat_map(|post| &post.packets)
    }
}
