// SPDX-License-Identifier: MIT
pragma solidity ^0.8.24;

contract Counter {
    uint256 public count;

    event Added(address indexed by, uint256 count);

    error TooMuch(uint256 most);

    function add(uint256 amount) external {
        require(amount > 0, "nothing to add");
        if (amount > 100) revert TooMuch(100);
        count += amount;
        emit Added(msg.sender, count);
    }
}
