// A verifier of finality proofs that follows docs/proof-format.md, and shares no code with the node.

import { bls12_381 } from "@noble/curves/bls12-381.js";
import { decodeRlp, getBytes, hexlify, id, keccak256, solidityPackedKeccak256, toBigInt } from "ethers";

const bls = bls12_381.longSignatures;
const SUITE = "BLS_SIG_BLS12381G2_XMD:SHA-256_SSWU_RO_POP_";
const MOST_HEADERS = 16_384;
const MOST_MEMBERS = 100_000;

/** Hashes `[type, value]` pairs, joined as Solidity packs them: numbers are big-endian, and sizes are checked. */
const keccak = (...pairs) =>
  solidityPackedKeccak256(
    pairs.map(([type]) => type),
    pairs.map(([, value]) => value),
  );

const same = (left, right) => hexlify(left).toLowerCase() === hexlify(right).toLowerCase();
const weigh = (members) => members.reduce((sum, { weight }) => sum + BigInt(weight), 0n);

function need(condition, reason) {
  if (!condition) throw new Error(reason);
}

export const tenureId = (tenure) =>
  keccak(
    ["string", "bcube/tenure"],
    ["uint64", tenure.first_slot],
    ["uint64", tenure.time],
    ["uint64", tenure.after_block],
    ["bytes32", tenure.after_hash],
    ["uint128", tenure.faulty],
    ...tenure.members.flatMap((member) => {
      need(getBytes(member.key).length === 48, "a key is not 48 bytes long");
      return [
        ["uint32", member.id],
        ["uint128", member.weight],
        ["bytes", member.key],
        ["bytes32", id(member.name)],
      ];
    }),
  );

/** The first tenure of a chain with `fixed` membership, from its parsed `genesis.json`. */
export function firstTenure(genesis, genesisHash) {
  need(genesis.membership === "fixed", "the membership is not fixed");
  return {
    first_slot: 0,
    time: Math.floor(Date.parse(genesis.start_time) / 1000),
    after_block: 0,
    after_hash: genesisHash,
    faulty: `0x${(genesis.faulty ?? genesis.validators.length - 1).toString(16)}`,
    members: genesis.validators.map(({ name, bls_key: key }, place) => ({ id: place, name, key, weight: "0x1" })),
  };
}

/** The point of G2 that a claim's signers sign. */
function message(genesisHash, claim) {
  const digest = keccak(
    ["string", "bcube/claim"],
    ["bytes32", genesisHash],
    ["bytes32", claim.tenure],
    ["uint64", claim.block],
    ["bytes32", claim.hash],
    ["uint64", claim.time],
    ["bytes32", claim.next],
  );
  return bls.hash(getBytes(digest), SUITE);
}

/** Signs a claim as a tenure's members would. `secrets` has a key for each place, or null where nobody signs. */
export function attest(genesisHash, claim, secrets) {
  const point = message(genesisHash, claim);
  const bits = new Uint8Array(Math.ceil(secrets.length / 8));
  for (const [place, secret] of secrets.entries()) if (secret) bits[place >> 3] |= 1 << (place % 8);
  const sum = bls.aggregateSignatures(secrets.filter(Boolean).map((secret) => bls.sign(point, getBytes(secret))));
  return { claim, signers: hexlify(bits), signature: hexlify(bls.Signature.toBytes(sum)) };
}

/** The members whose bits are set in an attestation. */
export function signersOf(attestation, { members }) {
  const bits = getBytes(attestation.signers);
  need(bits.length === Math.ceil(members.length / 8), "the signers' bits have the wrong length");
  need(members.length % 8 === 0 || bits.at(-1) >> (members.length % 8) === 0, "a spare bit is set");
  return members.filter((_, place) => (bits[place >> 3] >> (place % 8)) & 1);
}

function checkAttestation(attestation, tenure, { genesisHash, twoThirds }) {
  need(same(attestation.claim.tenure, tenureId(tenure)), "the attestation is by another tenure");
  const signers = signersOf(attestation, tenure);
  need(3n * weigh(signers) > 2n * weigh(tenure.members), "no more than two thirds signed");
  need(twoThirds || weigh(signers) > BigInt(tenure.faulty), "no more than the faulty weight signed");
  const key = bls.aggregatePublicKeys(signers.map((member) => getBytes(member.key)));
  const signed = message(genesisHash, attestation.claim);
  need(bls.verify(getBytes(attestation.signature), signed, key), "the signature is false");
}

/**
 * Checks a proof from the tenure whose id is `trust.tenure`, on the chain of `trust.genesisHash`, and throws the reason
 * if it is false. `trust.twoThirds` drops the second threshold. Gives the block, its hash and the new trusted point.
 */
export function verify(proof, trust) {
  const { lineage, attestation, headers } = proof;
  const tenures = [lineage.start, ...lineage.handovers.map(({ next }) => next)];
  need(proof.version === 1, "the version is unknown");
  need(same(proof.genesis_hash, trust.genesisHash), "the proof is of another chain");
  need(headers.length >= 1 && headers.length <= MOST_HEADERS, "there are too few or too many headers");
  need(tenures.reduce((sum, { members }) => sum + members.length, 0) <= MOST_MEMBERS, "there are too many members");

  const trusted = tenures.findIndex((tenure) => same(tenureId(tenure), trust.tenure));
  need(trusted >= 0, "the trusted tenure is not in the lineage");
  let current = tenures[trusted];

  for (const { attestation: handover, next } of lineage.handovers.slice(trusted)) {
    const { claim } = handover;
    checkAttestation(handover, current, trust);
    need(same(claim.next, tenureId(next)), "the handover names another tenure");
    need(claim.block === next.after_block && same(claim.hash, next.after_hash), "the next tenure begins elsewhere");
    need(next.first_slot > current.first_slot && next.after_block >= current.after_block, "the next tenure is older");
    current = next;
  }

  checkAttestation(attestation, current, trust);

  let [hash, block] = [attestation.claim.hash, attestation.claim.block];
  for (const header of headers.toReversed()) {
    need(same(keccak256(header), hash), "the headers do not lead to the attested block");
    const items = decodeRlp(header);
    need(toBigInt(getBytes(items[8])) === BigInt(block), "a header has the wrong number");
    [hash, block] = [items[0], block - 1];
  }

  need(same(keccak256(headers[0]), proof.hash) && proof.block === block + 1, "the first header is of another block");
  need(proof.block > current.after_block, "the block is before its signers' tenure");
  return { block: proof.block, hash: proof.hash, tenure: tenureId(current), time: attestation.claim.time };
}
