// SPDX-License-Identifier: MIT
pragma solidity >=0.8.0;

IGovernance constant GOVERNANCE = IGovernance(0x0000000000000000000000000000000000003333);

/// Settings and permissions, in the same system contract as IValidators. See docs/upgrades.md.
/// The node is compiled from this file. A refusal reverts with `Error(string)`.
interface IGovernance {
    struct Setting {
        // As in the genesis file.
        string name;
        // Times are in ms, sizes in bytes, and bandwidth in bits a second. docs/upgrades.md has the other codes.
        uint64 value;
    }

    /// What validators are asked to approve: a change of settings or, if `changes` is empty, of one admin.
    struct Motion {
        bytes32 id;
        Setting[] changes;
        // 0 for the first epoch that is possible.
        uint64 epoch;
        address account;
        bool isAdmin;
        uint32[] approvers;
    }

    enum Role {
        Sender,
        Deployer
    }

    struct Grant {
        address account;
        bool isSender;
        bool isDeployer;
        bool isAdmin;
    }

    /// All other members have approved this one's removal.
    struct Notice {
        uint32 id;
        // For how long the chain has since gone on without a block of the member's.
        uint64 absentMs;
        uint64 neededMs;
    }

    /// `weight` counts members, or with open membership their stake in gwei.
    event MotionApproved(bytes32 indexed motion, uint32 indexed approver, uint256 weight, uint256 needed);
    event MotionWithdrawn(bytes32 indexed motion, uint32 indexed approver);
    event UpgradeScheduled(uint64 indexed epoch, Setting[] changes);
    event GrantChanged(address indexed account, bool isSender, bool isDeployer, bool isAdmin);
    event NoticeGiven(uint32 indexed id, uint64 neededMs);
    event Convicted(uint32 indexed id, uint64 slot, bool isEjected);

    /// The value in force in this block.
    function setting(string calldata name) external view returns (uint64);

    /// Approves changes that count together, from `epoch` on. Returns whether this approval scheduled them.
    function approveSettings(Setting[] calldata changes, uint64 epoch) external returns (bool applied);

    /// Takes back an approval that the caller gave.
    function withdrawMotion(bytes32 motion) external;

    function motionCount() external view returns (uint32);

    /// Up to `most` open motions from position `start` on.
    function motions(uint32 start, uint32 most) external view returns (Motion[] memory);

    // The rest needs revision 2.

    /// Approves appointing or dismissing an admin. It counts at once.
    function approveAdmin(address account, bool isAdmin) external returns (bool applied);

    /// For admins only.
    function allow(address account, Role role) external;

    /// For admins only.
    function revoke(address account, Role role) external;

    /// Unlike `grants`, it also knows of the owners that are admins because nobody has said otherwise.
    function grantOf(address account) external view returns (Grant memory);

    function grantCount() external view returns (uint32);

    /// Up to `most` listed accounts from position `start` on.
    function grants(uint32 start, uint32 most) external view returns (Grant[] memory);

    /// Fixed membership: whether `faulty` follows the number of members.
    function isAllButOne() external view returns (bool);

    /// Takes the RLP of an equivocation (docs/proofs.md) from anyone. With `eject_on_evidence`, it removes a fixed member.
    /// With bonded stake, it slashes and ejects, and pays the caller.
    function report(bytes calldata equivocation) external returns (bool isEjected);

    /// Fixed membership.
    function notices() external view returns (Notice[] memory);
}
