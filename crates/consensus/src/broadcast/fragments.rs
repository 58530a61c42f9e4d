//! Which root's leaves a node keeps and pushes. This is where the two rule sets differ.

use std::sync::Arc;

use smallvec::SmallVec;

use super::assembly::Assembly;
use super::context::Context;
use super::pull::Pull;
use super::roots::{Accepted, Roots};
use super::stash::Stash;
use crate::{Aggregate, Bitmap, Block, Hash, Leaf, Link, LinkSet, Offence, Output, Protocol, Step};

#[derive(Default)]
pub(super) struct Fragments {
    /// One for each root that has been current, the latest first. Under `express`, one at most.
    assemblies: SmallVec<[Assembly; 1]>,
    /// Under `classic`, the highest `2d·|σ| − t` of any root sent so far.
    best_score: Option<i64>,
    stash: Stash,
    pull: Pull,
}

impl Fragments {
    /// The proposer holds its whole block.
    pub(super) fn start_with(&mut self, block: &Block, context: &mut Context, out: &mut Output) {
        let mut assembly = Assembly::new(block.root());
        for leaf in block.fragments().iter().chain([block.seal()]) {
            assembly.hold(leaf, context, out);
        }
        self.assemblies.push(assembly);
    }

    #[inline]
    pub(super) fn receive_leaf(
        &mut self,
        from: Link,
        leaf: &Arc<Leaf>,
        context: &mut Context,
        out: &mut Output,
    ) {
        if let Some(assembly) = self.assemblies.iter_mut().find(|assembly| assembly.root() == leaf.root()) {
            let had_block = assembly.leaves().block().is_some();
            // Under `classic` the current root can change `m` times, so its leaves too take up room.
            let is_free = assembly.holds(leaf) || context.params.protocol() == Protocol::Express;
            if is_free || self.stash.charge(from, &context.params) {
                assembly.receive_leaf(from, leaf, context, out);
            }
            if context.params.has_shortcuts() && !had_block {
                self.pull.note_leaf(from, leaf.index());
            }
        } else if self.keeps_other_roots(context) {
            match leaf.fits(&context.params) {
                true => self.stash.add_leaf(from, leaf, &context.params),
                false => context.ban(from, Offence::WrongSize, out),
            }
        }
    }

    pub(super) fn receive_seal(
        &mut self,
        from: Link,
        root: &Hash,
        aggregate: &Arc<Aggregate>,
        context: &Context,
    ) {
        if let Some(assembly) = self.assembly_of(root) {
            assembly.receive_seal(from, aggregate);
        } else if self.keeps_other_roots(context) {
            self.stash.add_seal(from, root, aggregate, &context.params);
        }
    }

    pub(super) fn receive_have(&mut self, from: Link, root: &Hash, has: &Arc<Bitmap>) {
        self.pull.receive_have(from, root, has);
    }

    pub(super) fn receive_want(
        &mut self,
        from: Link,
        root: &Hash,
        wanted: &Bitmap,
        context: &Context,
        out: &mut Output,
    ) {
        if let Some(first) = self.assemblies.first().filter(|first| first.root() == root) {
            self.pull.receive_want(from, wanted, first.leaves(), context, out);
        }
    }

    #[inline]
    pub(super) fn has_news(&self) -> bool {
        self.pull.has_news()
    }

    /// Pulls between steps, once a root has been accepted.
    pub(super) fn flush(&mut self, context: &Context, out: &mut Output) {
        if let Some(first) = self.assemblies.first() {
            self.pull.flush(first.root(), first.leaves(), context, out);
        }
    }

    #[inline]
    pub(super) fn step(
        &mut self,
        now: Step,
        roots: &Roots,
        certified: Option<Hash>,
        context: &mut Context,
        out: &mut Output,
    ) {
        let t_root = roots.accepted().first().map(|(_, t_root)| t_root);
        let has_current_root = match context.params.protocol() {
            Protocol::Classic => self.follow_best_score(now, roots, context, out),
            Protocol::Express => self.follow_first_accepted(now, roots, certified, context, out),
        };
        let Some(first) = self.assemblies.first_mut() else { return };
        if has_current_root {
            first.step(now, t_root, &self.pull, context, out);
            first.resend(&context.links, &self.pull, context, out);
        }
        if context.params.has_shortcuts() {
            self.pull.step(now, first.root(), first.leaves(), context, out);
        }
    }

    pub(super) fn resend(&mut self, to: &LinkSet, context: &Context, out: &mut Output) {
        if let Some(current) = self.assemblies.first_mut() {
            current.resend(to, &self.pull, context, out);
            current.resend_seal(to, context, out);
        }
    }

    /// Under `express`, this root's block, once all of it is held.
    #[inline]
    pub(super) fn block(&self, root: &Hash) -> Option<&Block> {
        self.assemblies.first().filter(|kept| kept.root() == root)?.leaves().block()
    }

    pub(super) fn sealed_block(&mut self, root: &Hash) -> Option<Block> {
        self.assembly_of(root)?.sealed_block()
    }

    pub(super) fn link_up(&mut self, link: Link) {
        self.assemblies.iter_mut().for_each(|assembly| assembly.link_up(link));
        self.pull.link_up(link);
    }

    pub(super) fn link_down(&mut self, link: Link) {
        self.pull.link_down(link);
    }

    pub(super) fn forget(&mut self, link: Link) {
        self.assemblies.iter_mut().for_each(|assembly| assembly.forget(link));
        self.stash.forget(link);
    }

    /// `classic`: the current root is that of the send with the highest score so far.
    #[inline]
    fn follow_best_score(
        &mut self,
        now: Step,
        roots: &Roots,
        context: &mut Context,
        out: &mut Output,
    ) -> bool {
        if let Some((root, weight)) = roots.sent().max_by_key(|&(_, weight)| weight) {
            let score = Some(i64::from(context.params.steps_bought_by(weight)) - i64::from(now.0));
            if score > self.best_score {
                self.best_score = score;
                self.make_current(root, context, out);
            }
        }
        self.best_score.is_some()
    }

    /// `express`: pushing starts once every honest node must have accepted a root too.
    #[inline]
    fn follow_first_accepted(
        &mut self,
        now: Step,
        roots: &Roots,
        certified: Option<Hash>,
        context: &mut Context,
        out: &mut Output,
    ) -> bool {
        self.choose_root(roots, certified, context, out);
        self.stash.clear();
        // C3. With one root, the new turns would make the seal late.
        if certified.is_some() && matches!(roots.accepted(), Accepted::Several { .. }) {
            self.assemblies.iter_mut().for_each(Assembly::renew_turns);
        }
        roots.accepted().first().is_some_and(|(_, t_root)| now >= context.params.first_push(t_root))
    }

    /// Under `express`, keeps the leaves of the root with a certificate (C3), or else of the first accepted.
    #[inline]
    pub(super) fn choose_root(
        &mut self,
        roots: &Roots,
        certified: Option<Hash>,
        context: &mut Context,
        out: &mut Output,
    ) {
        let chosen = certified.or(roots.accepted().first().map(|(root, _)| root));
        if let Some(root) = chosen.filter(|root| !self.keeps(root)) {
            self.make_current(&root, context, out);
            self.assemblies.truncate(1);
            self.pull.change_root();
        }
    }

    #[inline]
    pub(super) fn keeps(&self, root: &Hash) -> bool {
        self.assemblies.iter().any(|assembly| assembly.root() == root)
    }

    fn make_current(&mut self, root: &Hash, context: &mut Context, out: &mut Output) {
        if let Some(position) = self.assemblies.iter().position(|assembly| assembly.root() == root) {
            return self.assemblies.swap(0, position);
        }
        let mut assembly = Assembly::new(*root);
        for (from, parcel) in self.stash.take(root) {
            if parcel.leaves.iter().all(|leaf| assembly.receive_leaf(from, leaf, context, out))
                && let Some(aggregate) = &parcel.seal_aggregate
            {
                assembly.receive_seal(from, aggregate);
            }
        }
        self.assemblies.insert(0, assembly);
    }

    /// Under `express`, a leaf waits only for the next step, which may accept its root as the first.
    #[inline]
    fn keeps_other_roots(&self, context: &Context) -> bool {
        context.params.protocol() == Protocol::Classic || self.assemblies.is_empty()
    }

    #[inline]
    fn assembly_of(&mut self, root: &Hash) -> Option<&mut Assembly> {
        self.assemblies.iter_mut().find(|assembly| assembly.root() == root)
    }
}
