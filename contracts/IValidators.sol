// SPDX-License-Identifier: MIT
pragma solidity >=0.8.0;

IValidators constant VALIDATORS = IValidators(0x0000000000000000000000000000000000003333);

/// The system contract that lists the validators of a BCube chain. See docs/validators.md.
/// The node is compiled from this file. A refusal reverts with `Error(string)`.
interface IValidators {
    struct Entry {
        string name;
        address owner;
        bytes blsKey;
        // These two are empty with open membership.
        string peerId;
        string socketAddress;
    }

    struct Validator {
        uint32 id;
        Entry entry;
        // In wei: the balance of the owner or, with bonded stake, its active bond.
        uint256 stake;
    }

    enum Change {
        Add,
        Remove,
        Faulty
    }

    struct Proposal {
        bytes32 id;
        Change change;
        // The id to remove, or the new value of faulty.
        uint32 number;
        // Who is to be added or removed.
        Entry entry;
        uint32[] approvers;
    }

    event ValidatorAdded(uint32 indexed id, address indexed owner, string name, bytes blsKey);
    event ValidatorRemoved(uint32 indexed id, address indexed owner);
    event KeyRotated(uint32 indexed id, bytes blsKey);
    event AddressChanged(uint32 indexed id, string socketAddress);
    event FaultyChanged(uint32 faulty);
    event Approved(bytes32 indexed proposal, uint32 indexed approver, uint32 approvals, uint32 needed);
    event ApprovalWithdrawn(bytes32 indexed proposal, uint32 indexed approver);

    /// `faulty` is 0 with open membership, and `minimumStake` is 0 with fixed membership.
    function summary()
        external
        view
        returns (bool isOpen, uint32 validatorCount, uint32 proposalCount, uint32 faulty, uint256 minimumStake);

    /// Up to `most` validators from position `start` on. A removal moves the last into the gap.
    function validators(uint32 start, uint32 most) external view returns (Validator[] memory);

    /// Reverts if the account owns none.
    function validatorOf(address owner) external view returns (Validator memory);

    /// Reverts if none has the name.
    function validatorNamed(string calldata name) external view returns (Validator memory);

    /// Up to `most` open proposals from position `start` on.
    function proposals(uint32 start, uint32 most) external view returns (Proposal[] memory);

    /// The first epoch in which the changes made in this block can count.
    function effectiveEpoch() external view returns (uint64);

    /// Replaces the key of the validator that the caller owns. `proof` signs the key, the chain id and the caller.
    function rotateKey(bytes calldata blsKey, bytes calldata proof) external;

    /// Removes the validator that the caller owns. Any bond must have left first.
    function resign() external;

    /// Open membership: makes the caller the owner of a new validator.
    function register(string calldata name, bytes calldata blsKey, bytes calldata proof) external returns (uint32 id);

    /// Open membership: removes a validator whose stake is under the minimum. Anyone may call it.
    function evict(uint32 id) external;

    /// Fixed membership. Each of the three approvals returns whether it was the one that made the change.
    function approveAdd(Entry calldata entry, bytes calldata proof) external returns (bool applied);

    function approveRemove(uint32 id) external returns (bool applied);

    /// From revision 2 on, `type(uint32).max` stands for all but one, however many members there are.
    function approveFaulty(uint32 faulty) external returns (bool applied);

    /// Fixed membership: takes back an approval that the caller gave.
    function withdrawApproval(bytes32 proposal) external;

    /// Fixed membership: changes where the others dial the validator that the caller owns.
    function setAddress(string calldata socketAddress) external;
}
