// SPDX-License-Identifier: MIT
pragma solidity >=0.8.24;

/// Follows a BCube chain with `fixed` validators from another chain, which must have the precompiles of EIP-2537.
/// docs/proof-format.md has the format. Anyone may relay: the contract checks all that it is given.
contract FinalityVerifier {
    struct Member {
        uint32 id;
        bytes32 nameHash;
        // Uncompressed, in the 128 bytes of EIP-2537. Decompressing it here would cost more than sending it.
        bytes key;
    }

    struct Tenure {
        uint64 firstSlot;
        uint64 time;
        uint64 afterBlock;
        bytes32 afterHash;
        uint128 faulty;
        Member[] members;
    }

    struct Attestation {
        uint64 number;
        bytes32 hash;
        uint64 time;
        // For a handover, the id of the next tenure. Otherwise zero.
        bytes32 next;
        bytes signers;
        // Uncompressed, in the 256 bytes of EIP-2537.
        bytes signature;
    }

    event Proven(uint64 indexed number, bytes32 hash);
    event HandedOver(bytes32 indexed tenure);

    address private constant MODEXP = address(0x05);
    address private constant G1_ADD = address(0x0b);
    address private constant G2_ADD = address(0x0d);
    address private constant PAIRING = address(0x0f);
    address private constant MAP_TO_G2 = address(0x11);

    // The ciphersuite's tag, and its length.
    bytes private constant DOMAIN = "BLS_SIG_BLS12381G2_XMD:SHA-256_SSWU_RO_POP_\x2b";
    // The field's modulus, and the two words of half of it, rounded down.
    bytes private constant P =
        hex"000000000000000000000000000000001a0111ea397fe69a4b1ba7b6434bacd7"
        hex"64774b84f38512bf6730d2a0f6b0f6241eabfffeb153ffffb9feffffffffaaab";
    uint256 private constant HALF_P_HIGH = 0x0d0088f51cbff34d258dd3db21a5d66b;
    uint256 private constant HALF_P_LOW = 0xb23ba5c279c2895fb39869507b587b120f55ffff58a9ffffdcff7fffffffd555;
    bytes private constant NEGATED_GENERATOR =
        hex"0000000000000000000000000000000017f1d3a73197d7942695638c4fa9ac0f"
        hex"c3688c4f9774b905a14e3a3f171bac586c55e83ff97a1aeffb3af00adb22c6bb"
        hex"00000000000000000000000000000000114d1d6855d545a8aa7d76c8cf2e21f2"
        hex"67816aef1db507c96655b9d5caac42364e6f38ba0ecb751bad54dcd6b939c2ca";

    bytes32 public immutable genesisHash;
    /// In seconds. Once the trusted point is older, the contract accepts nothing more.
    uint64 public immutable trustPeriod;
    /// Whether signers must also be more than may be faulty, beside being more than two thirds.
    bool public immutable needsHonestSigner;

    /// The id of the tenure that it trusts.
    bytes32 public tenure;
    /// The newest timestamp that a trusted tenure has signed.
    uint64 public trustedAt;
    /// The block of the last handover. Later tenures can prove nothing up to it, whatever they say of themselves.
    uint64 public handedOverAt;
    /// The blocks that have been relayed. Their ancestors follow from their headers.
    mapping(uint64 number => bytes32) public blockHash;

    constructor(bytes32 genesisHash_, bytes32 tenure_, uint64 time, uint64 trustPeriod_, bool needsHonestSigner_) {
        (genesisHash, trustPeriod, needsHonestSigner) = (genesisHash_, trustPeriod_, needsHonestSigner_);
        (tenure, trustedAt) = (tenure_, time);
    }

    /// Takes an attestation by the trusted tenure, which `current` spells out. A handover moves the trust to the next.
    function relay(Tenure calldata current, Attestation calldata attestation) external {
        require(block.timestamp <= uint256(trustedAt) + trustPeriod, "the trusted point is past the trust period");
        require(idOf(current) == tenure, "these are not the trusted validators");
        require(current.afterBlock >= handedOverAt, "the tenure begins before its handover");
        _checkSignature(_sumOfSigners(current, attestation.signers), attestation);

        if (attestation.number > current.afterBlock) {
            bytes32 known = blockHash[attestation.number];
            require(known == 0 || known == attestation.hash, "it conflicts with a block that was relayed before");
            blockHash[attestation.number] = attestation.hash;
            emit Proven(attestation.number, attestation.hash);
        } else {
            // A tenure that made no block hands over at the block before it.
            bool isEmpty = attestation.number == current.afterBlock && attestation.hash == current.afterHash;
            require(isEmpty && attestation.next != 0, "the block is from before the tenure of its signers");
        }
        if (attestation.time > trustedAt) trustedAt = attestation.time;
        if (attestation.next != 0) {
            (tenure, handedOverAt) = (attestation.next, attestation.number);
            emit HandedOver(attestation.next);
        }
    }

    /// Every member has the weight 1, so a tenure of `open` validators gets another id than its own.
    function idOf(Tenure calldata it) public pure returns (bytes32) {
        bytes memory packed = abi.encodePacked("bcube/tenure", it.firstSlot, it.time, it.afterBlock, it.afterHash);
        bytes memory members = new bytes(100 * it.members.length);
        for (uint256 place = 0; place < it.members.length; place++) {
            Member calldata member = it.members[place];
            bytes memory record = abi.encodePacked(member.id, uint128(1), _compress(member.key), member.nameHash);
            assembly ("memory-safe") {
                mcopy(add(add(members, 32), mul(place, 100)), add(record, 32), 100)
            }
        }
        return keccak256(abi.encodePacked(packed, it.faulty, members));
    }

    /// The precompiles refuse a point that is off the curve. So x and the sign of y fix each key that is used.
    function _compress(bytes calldata key) private pure returns (bytes memory) {
        require(key.length == 128, "a key has 128 bytes");
        (uint256 xHigh, uint256 xLow, uint256 yHigh, uint256 yLow) =
            abi.decode(key, (uint256, uint256, uint256, uint256));
        // Zeros are the point at infinity to the precompiles, and higher bits would pass for flags.
        require(xHigh >> 125 == 0 && (xHigh | xLow) != 0, "a key is no point");
        bool isLarger = yHigh > HALF_P_HIGH || (yHigh == HALF_P_HIGH && yLow > HALF_P_LOW);
        uint256 flags = isLarger ? 0xa0 : 0x80;
        return abi.encodePacked(uint128(xHigh | (flags << 120)), xLow);
    }

    function _sumOfSigners(Tenure calldata current, bytes calldata signers) private view returns (bytes memory sum) {
        (uint256 count, uint256 signed) = (current.members.length, 0);
        require(signers.length == (count + 7) / 8, "the signers are not one bit for each validator");
        require(count % 8 == 0 || uint8(signers[count / 8]) >> (count % 8) == 0, "a spare bit of the signers is set");
        sum = new bytes(128);
        for (uint256 place = 0; place < count; place++) {
            if ((uint8(signers[place / 8]) >> (place % 8)) & 1 == 0) continue;
            sum = _call(G1_ADD, bytes.concat(sum, current.members[place].key), 128);
            signed++;
        }
        require(3 * signed > 2 * count, "no more than two thirds have signed");
        require(!needsHonestSigner || signed > current.faulty, "all who have signed may be faulty");
    }

    function _checkSignature(bytes memory key, Attestation calldata it) private view {
        require(it.signature.length == 256, "a signature has 256 bytes");
        // Under a sum at infinity, a signature at infinity would be true of every message.
        require(keccak256(key) != keccak256(new bytes(128)), "the signers' keys cancel out");
        bytes32 digest =
            keccak256(abi.encodePacked("bcube/claim", genesisHash, tenure, it.number, it.hash, it.time, it.next));
        bytes memory pairs = bytes.concat(key, _hashToG2(digest), NEGATED_GENERATOR, it.signature);
        require(abi.decode(_call(PAIRING, pairs, 32), (bool)), "the signature is false");
    }

    /// RFC 9380's hash_to_curve, from the precompiles that are its steps.
    function _hashToG2(bytes32 message) private view returns (bytes memory) {
        bytes32 seed = sha256(abi.encodePacked(new bytes(64), message, uint16(256), uint8(0), DOMAIN));
        bytes32 previous;
        bytes[4] memory elements;
        for (uint8 index = 0; index < 4; index++) {
            bytes32 high = sha256(abi.encodePacked(seed ^ previous, 2 * index + 1, DOMAIN));
            previous = sha256(abi.encodePacked(seed ^ high, 2 * index + 2, DOMAIN));
            elements[index] = _call(MODEXP, abi.encodePacked(abi.encode(64, 1, 64, high, previous), uint8(1), P), 64);
        }
        bytes memory first = _call(MAP_TO_G2, bytes.concat(elements[0], elements[1]), 256);
        return _call(G2_ADD, bytes.concat(first, _call(MAP_TO_G2, bytes.concat(elements[2], elements[3]), 256)), 256);
    }

    function _call(address precompile, bytes memory input, uint256 length) private view returns (bytes memory) {
        (bool isDone, bytes memory output) = precompile.staticcall(input);
        require(isDone && output.length == length, "a point is not valid, or this chain lacks EIP-2537");
        return output;
    }
}
