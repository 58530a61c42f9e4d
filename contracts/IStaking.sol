// SPDX-License-Identifier: MIT
pragma solidity >=0.8.0;

IStaking constant STAKING = IStaking(0x0000000000000000000000000000000000003333);

/// Bonded stake, on a BCube chain with open validators and revision 2. See docs/staking.md.
/// The node is compiled from this file. Amounts are in wei. A refusal reverts with `Error(string)`.
interface IStaking {
    /// The first five amounts add up to all that the contract holds for an account.
    struct Bond {
        // Waits in the queue to gain weight.
        uint256 entering;
        // Has weight.
        uint256 active;
        // Lost its weight when the validator was set aside.
        uint256 idle;
        // Has left, and can still be slashed.
        uint256 unbonding;
        uint256 withdrawable;
        // The part of `active` and `idle` that waits in the queue to leave.
        uint256 leaving;
        // When `unbonding` becomes withdrawable, in seconds since 1970. 0 while committees are still drawn from it.
        uint64 releaseTime;
        // In a row.
        uint32 skippedTurns;
        bool isSetAside;
        bool isSlashed;
    }

    struct Totals {
        // False until bonds alone give weight.
        bool isBonded;
        uint256 active;
        // How much more may enter, and leave, in this epoch.
        uint256 roomToEnter;
        uint256 roomToLeave;
        // All rewards so far. They are new coins.
        uint256 minted;
        uint64 unbondingSeconds;
    }

    event Bonded(address indexed owner, uint256 amount);
    event Unbonded(address indexed owner, uint256 amount);
    event Withdrawn(address indexed owner, uint256 amount);
    event Rejoined(address indexed owner, uint256 amount);
    /// `reward` is the reporter's part of `fine`. The rest goes to the address 0.
    event Slashed(address indexed owner, address indexed reporter, uint256 fine, uint256 reward);

    function bondOf(address owner) external view returns (Bond memory);

    function totals() external view returns (Totals memory);

    /// Adds the call's value to the bond of the validator that the caller owns.
    function bond() external payable;

    /// Starts to release a part of the caller's bond. What stays must be nothing, or at least the minimum stake.
    function unbond(uint256 amount) external;

    /// Pays the caller all that is withdrawable. No code of the caller's runs.
    function withdraw() external returns (uint256 amount);

    /// Asks for the weight back that the caller's validator lost when it was set aside.
    function rejoin() external;
}
