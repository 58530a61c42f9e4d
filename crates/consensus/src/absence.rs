//! The ways in which a node comes to miss slots.

/// Why a node has no result of its own for some slots.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Absence {
    /// The node has just started, so it missed the slots before now and those in flight.
    #[error("the node was not running")]
    Started,
    /// The node acted more than half a round after it was due to.
    #[error("the node ran {ms} ms late: it was paused or overloaded, or its clock jumped")]
    Late {
        /// How long after.
        ms: u64,
    },
    /// The clock was set back by more than half a round.
    #[error("the node's clock went back by {ms} ms")]
    ClockWentBack {
        /// The size of the jump.
        ms: u64,
    },
    /// A round ended with ticks from too few validators.
    #[error("the node heard {heard} other validators on time in a round, and needs {required}")]
    TooFewTicks {
        /// The other validators whose tick came on time. 0 if all of those are cheap.
        heard: u32,
        /// How many of them the node needs.
        required: u32,
    },
    /// A certificate chose a block whose data never came.
    #[error(
        "a slot has a certificate, but its block never came: too many validators failed, or were too slow"
    )]
    BlockNeverCame,
    /// Too many results were waiting to be stored.
    #[error("the node's disk fell too far behind its results")]
    DiskTooSlow,
    /// The node could not take its seat: a slot began before execution had settled its committee, or the node's
    /// remote signer gave it no signature.
    #[error(
        "a slot began before the node had executed enough to know its committee, or a remote signer did not sign in it"
    )]
    NoCommittee,
    /// The node is a follower in a full mesh, and does not hear every validator.
    #[error("the node is no validator, and does not hear all of them, so it follows its neighbours")]
    Following,
    /// S3: too few validators stated the node's result before its deadline.
    #[error(
        "too few validators reached this node's result for a slot in time: {stated}, and it needs at least {required}"
    )]
    Unseconded {
        /// The validators that had that result, this node included if it is one.
        stated: u32,
        /// The fewest that could have been enough.
        required: u32,
    },
}

impl Absence {
    /// Whether the node missed slots, yet still heard its neighbours on time.
    pub fn keeps_touch(self) -> bool {
        matches!(self, Self::NoCommittee | Self::Following | Self::Unseconded { .. })
    }

    /// Whether the node can't be sure of its clock afterwards. A pause looks like a jump.
    pub(crate) fn casts_doubt_on_clock(self) -> bool {
        matches!(self, Self::Started | Self::Late { .. } | Self::ClockWentBack { .. })
    }
}
