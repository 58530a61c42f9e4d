//! Fetching each fragment from one neighbour, so that F1 need not push it on every link.
//!
//! No guarantee rests on this. A fragment is left out of its turn only for a neighbour that said it
//! has it, so whatever fails here, the push makes good.

use std::sync::Arc;

use super::context::Context;
use super::leaves::Leaves;
use crate::wire::{Class, Message};
use crate::{Bitmap, Hash, Link, LinkSet, Output, Step};

/// A round for the request, one for the answer, and the rest of the round in which it was made.
const PATIENCE_STEPS: u32 = 3;
/// A neighbour is asked for at most this part of a full block at once. So the proposer's neighbours
/// each fetch a different part first, and then trade.
const PARTS: u16 = 4;
/// Between steps, news goes out when this part of a full block has come.
const NEWS_PARTS: u16 = 8;

/// What a neighbour said it has, and the requests between it and this node.
struct Neighbour {
    link: Link,
    root: Hash,
    has: Arc<Bitmap>,
    /// Asked of it and not delivered.
    owed: Bitmap,
    /// From this step on, others are asked for what it owes.
    overdue: Step,
    served: Bitmap,
}

#[derive(Default)]
pub(super) struct Pull {
    neighbours: Vec<Neighbour>,
    /// Those that have the whole block. Once this node has too, nothing more is kept of them.
    whole: LinkSet,
    /// Those that let a request run out, or left with one open. They get only what nobody else can.
    defaulted: LinkSet,
    /// How many leaves the last announcement had, and who has had it.
    announced: u32,
    announced_to: LinkSet,
    now: Step,
    has_news: bool,
}

impl Pull {
    #[inline]
    pub(super) fn has_news(&self) -> bool {
        self.has_news
    }

    /// This may come a step before its root is accepted here, so the root is kept with it.
    pub(super) fn receive_have(&mut self, from: Link, root: &Hash, has: &Arc<Bitmap>) {
        if !self.whole.contains(from) {
            let neighbour = self.neighbour(from);
            (neighbour.root, neighbour.has) = (*root, has.clone());
            self.has_news = true;
        }
    }

    /// Serves each leaf at most once to a neighbour.
    pub(super) fn receive_want(
        &mut self,
        from: Link,
        wanted: &Bitmap,
        leaves: &Leaves,
        context: &Context,
        out: &mut Output,
    ) {
        if self.whole.contains(from) {
            return;
        }
        let neighbour = self.neighbour(from);
        for leaf in wanted.without(&neighbour.served).iter().filter_map(|index| leaves.get(index)) {
            neighbour.served.insert(leaf.index());
            context.send(LinkSet::only(from), Class::Pull, Message::Leaf(leaf.clone()), out);
        }
    }

    #[inline]
    pub(super) fn note_leaf(&mut self, from: Link, index: u16) {
        if let Some(neighbour) = self.neighbours.iter_mut().find(|neighbour| neighbour.link == from) {
            neighbour.owed.remove(index);
        }
        self.has_news = true;
    }

    /// P2: the links on which a fragment is still needed.
    #[inline]
    pub(super) fn links_without(&self, root: &Hash, index: u16, links: &LinkSet) -> LinkSet {
        let mut links = links.without(&self.whole);
        for neighbour in &self.neighbours {
            if neighbour.has.contains(index) && neighbour.root == *root {
                links.remove(neighbour.link);
            }
        }
        links
    }

    /// Announces any news, and moves overdue requests on.
    #[inline]
    pub(super) fn step(
        &mut self,
        now: Step,
        root: &Hash,
        leaves: &Leaves,
        context: &Context,
        out: &mut Output,
    ) {
        self.now = now;
        for neighbour in
            self.neighbours.iter().filter(|neighbour| neighbour.overdue == now && !neighbour.owed.is_empty())
        {
            self.defaulted.insert(neighbour.link);
            self.has_news = true;
        }
        if self.has_news {
            self.flush(root, leaves, context, out);
        }
        self.announce(1, root, leaves, context, out);
    }

    /// Acts on what has come since the last call.
    pub(super) fn flush(&mut self, root: &Hash, leaves: &Leaves, context: &Context, out: &mut Output) {
        self.has_news = false;
        if leaves.block().is_none() {
            self.announce((context.params.leaves() / NEWS_PARTS).max(1).into(), root, leaves, context, out);
            return self.request(root, leaves, context, out);
        }
        self.announce(1, root, leaves, context, out);
        let is_whole =
            |neighbour: &mut Neighbour| neighbour.root == *root && leaves.held().is_subset(&neighbour.has);
        self.neighbours.extract_if(.., is_whole).for_each(|neighbour| self.whole.insert(neighbour.link));
        self.neighbours.shrink_to_fit();
    }

    /// The node now keeps another root's leaves. Only what the neighbours said they have names its root.
    pub(super) fn change_root(&mut self) {
        let mut neighbours = std::mem::take(&mut self.neighbours);
        neighbours.iter_mut().for_each(|neighbour| (neighbour.owed, neighbour.served) = Default::default());
        *self = Pull { neighbours, now: self.now, has_news: true, ..Pull::default() };
    }

    pub(super) fn link_up(&mut self, link: Link) {
        self.link_down(link);
        self.announced_to.remove(link);
    }

    /// The neighbour may restart and lose all that it had. What it owes is asked of others at once.
    pub(super) fn link_down(&mut self, link: Link) {
        if let Some(neighbour) = self.neighbours.iter_mut().find(|neighbour| neighbour.link == link) {
            neighbour.has = Arc::default();
            if !std::mem::take(&mut neighbour.owed).is_empty() {
                self.defaulted.insert(link);
            }
        }
        self.whole.remove(link);
        self.has_news = true;
    }

    #[inline]
    fn announce(
        &mut self,
        least_news: u32,
        root: &Hash,
        leaves: &Leaves,
        context: &Context,
        out: &mut Output,
    ) {
        // Counting the leaves at each of a slot's steps would cost more than all else in an idle one.
        let held = if leaves.block().is_some() { leaves.total() as u32 } else { leaves.held().len() };
        if held >= self.announced + least_news {
            (self.announced, self.announced_to) = (held, LinkSet::default());
        }
        if self.announced > 0
            && let Some(to) = self.announced_to.catch_up_with(&context.links)
        {
            context.send(to, Class::Pull, Message::Have(*root, Arc::new(leaves.held().clone())), out);
        }
    }

    /// Shares the missing leaves out among the neighbours that have some and have no request open.
    fn request(&mut self, root: &Hash, leaves: &Leaves, context: &Context, out: &mut Output) {
        let mut covered = leaves.held().clone();
        for neighbour in self.neighbours.iter().filter(|neighbour| self.now < neighbour.overdue) {
            covered.insert_all(&neighbour.owed);
        }
        let mut sources: Vec<&mut Neighbour> = (self.neighbours.iter_mut())
            .filter(|neighbour| {
                neighbour.root == *root
                    && (neighbour.owed.is_empty() || neighbour.overdue <= self.now)
                    && !neighbour.has.is_subset(&covered)
            })
            .collect();
        // Those with the least choose first, so that those with the most can fill the gaps.
        sources
            .sort_by_cached_key(|neighbour| (self.defaulted.contains(neighbour.link), neighbour.has.len()));
        let full = context.params.leaves();
        let reliable = sources.partition_point(|neighbour| !self.defaulted.contains(neighbour.link));
        let all = sources.len();
        let most = u32::from(full.div_ceil(PARTS).max(2 * PARTS));
        let first = context.spread(full);
        for (place, neighbour) in sources.into_iter().enumerate() {
            let left = (if place < reliable { reliable } else { all } - place) as u32;
            let share = u32::from(full).saturating_sub(covered.len()).div_ceil(left).clamp(1, most);
            // It serves nothing twice, so asking again for what it owes would bring nothing.
            let offered = neighbour.has.without(&covered).without(&neighbour.owed);
            if offered.is_empty() {
                continue;
            }
            let (late, early) = (
                offered.iter().filter(|&index| index >= first),
                offered.iter().filter(|&index| index < first),
            );
            neighbour.owed = late.chain(early).take(share as usize).collect();
            neighbour.overdue = Step(self.now.0 + PATIENCE_STEPS);
            covered.insert_all(&neighbour.owed);
            let want = Message::Want(*root, Arc::new(neighbour.owed.clone()));
            context.send(LinkSet::only(neighbour.link), Class::Pull, want, out);
        }
    }

    fn neighbour(&mut self, link: Link) -> &mut Neighbour {
        let place =
            self.neighbours.iter().position(|neighbour| neighbour.link == link).unwrap_or_else(|| {
                let (root, has, owed, overdue, served) = Default::default();
                self.neighbours.push(Neighbour { link, root, has, owed, overdue, served });
                self.neighbours.len() - 1
            });
        &mut self.neighbours[place]
    }
}
