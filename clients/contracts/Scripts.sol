// SPDX-License-Identifier: MIT
pragma solidity ^0.8.24;

import {Counter} from "./Counter.sol";

/// The cheat codes that the scripts use, which spares them forge-std.
interface Vm {
    struct EthGetLogs {
        address emitter;
        bytes32[] topics;
        bytes data;
        bytes32 blockHash;
        uint64 blockNumber;
        bytes32 transactionHash;
        uint64 transactionIndex;
        uint256 logIndex;
        bool removed;
    }

    function startBroadcast() external;
    function eth_getLogs(uint256 from, uint256 to, address target, bytes32[] calldata topics)
        external
        returns (EthGetLogs[] memory);
}

Vm constant vm = Vm(address(uint160(uint256(keccak256("hevm cheat code")))));

contract Scripts {
    function deploy() external returns (Counter counter) {
        vm.startBroadcast();
        counter = new Counter();
        counter.add(3);
        counter.add(4);
    }

    /// Twenty transactions, of which each needs the first.
    function deployAndCount() external returns (Counter counter) {
        vm.startBroadcast();
        counter = new Counter();
        for (uint256 i = 1; i < 20; i++) {
            counter.add(1);
        }
    }

    /// Forge sends a salted creation through the CREATE2 deployer.
    function deploySalted(bytes32 salt) external returns (Counter counter) {
        vm.startBroadcast();
        counter = new Counter{salt: salt}();
    }

    function add(Counter counter, uint256 amount) external returns (uint256 count) {
        vm.startBroadcast();
        counter.add(amount);
        return counter.count();
    }

    function history(Counter counter) external returns (uint256[] memory counts) {
        bytes32[] memory topics = new bytes32[](1);
        topics[0] = Counter.Added.selector;
        Vm.EthGetLogs[] memory logs = vm.eth_getLogs(0, block.number, address(counter), topics);
        counts = new uint256[](logs.length);
        for (uint256 i; i < logs.length; i++) {
            counts[i] = abi.decode(logs[i].data, (uint256));
        }
    }
}

contract Refuses {
    constructor() {
        revert("not today");
    }
}
