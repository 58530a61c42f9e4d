// SPDX-License-Identifier: MIT
pragma solidity ^0.8.24;

/// One function for each kind of work that a transaction can do. None reads its block, so any chain gives the same result.
contract Workload {
    mapping(uint256 => uint256) public cells;

    event Wrote(uint256 indexed key, uint256 value);
    event Returned(bool indexed ok, bytes data);

    error Custom(uint256 value);

    receive() external payable {}

    function write(uint256 key, uint256 value) public {
        cells[key] = value;
        emit Wrote(key, value);
    }

    /// Emits a log with each number of topics.
    function shout(bytes32 topic, bytes memory data) external {
        assembly {
            let start := add(data, 32)
            let size := mload(data)
            log0(start, size)
            log1(start, size, topic)
            log2(start, size, topic, 2)
            log3(start, size, topic, 2, 3)
            log4(start, size, topic, 2, 3, 4)
        }
    }

    /// Writes, and then fails: with a reason, a custom error, a panic, no data or an invalid opcode.
    function fail(uint256 how) external {
        write(how, 1);
        if (how == 0) revert("it failed");
        if (how == 1) revert Custom(how);
        assert(how != 2);
        if (how == 3) revert();
        assembly {
            invalid()
        }
    }

    function burn() external {
        for (uint256 key = 1000;; key++) {
            cells[key] = key;
        }
    }

    /// Makes a CALL, DELEGATECALL or STATICCALL with half the gas, between two logs, and outlives its failure.
    function relay(uint256 how, address to, bytes calldata input) external payable {
        emit Wrote(how, 0);
        bool ok;
        bytes memory data;
        if (how == 0) (ok, data) = to.call{value: msg.value, gas: gasleft() / 2}(input);
        else if (how == 1) (ok, data) = to.delegatecall{gas: gasleft() / 2}(input);
        else (ok, data) = to.staticcall{gas: gasleft() / 2}(input);
        emit Returned(ok, data);
    }

    /// Makes a contract with CREATE and another with CREATE2, and destroys the second.
    function spawn(bytes32 salt, address payable heir) external payable {
        new Child();
        new Child{salt: salt, value: msg.value}().destroy(heir);
    }
}

contract Child {
    uint256 public born = 1;

    constructor() payable {}

    function destroy(address payable heir) external {
        selfdestruct(heir);
    }
}
