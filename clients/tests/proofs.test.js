// A devnet of its own changes its validators twice. Two verifiers follow it from the genesis file: one in
// JavaScript, and FinalityVerifier.sol on anvil.

import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { after, before, describe, test } from "node:test";
import { bls12_381 } from "@noble/curves/bls12-381.js";
import { concat, getBytes, id, Interface, toBeHex, ZeroHash } from "ethers";
import { artifact } from "../support/contracts.js";
import { readDevnet, startDevnet } from "../support/devnet.js";
import { startAnvil } from "../support/foundry.js";
import { run, scratch } from "../support/process.js";
import { attest, firstTenure, signersOf, tenureId, verify } from "../support/proofs.js";
import { hex, Rpc } from "../support/rpc.js";

/** The fewest that three nodes may have at this round and slot. */
const EPOCH_SLOTS = 17;
const TRUST_PERIOD = 14 * 24 * 3600;
const OTHER = id("another hash");
/** Two secret keys whose public keys differ only in their sign. */
const OPPOSITES = [1n, bls12_381.fields.Fr.ORDER - 1n].map((number) => toBeHex(number, 32));

const readJson = (...parts) => JSON.parse(readFileSync(join(...parts), "utf8"));
const bcube = async (...args) => JSON.parse((await run(process.env.BCUBE_BIN, [...args, "--json"])).stdout);
const tenuresOf = ({ lineage }) => [lineage.start, ...lineage.handovers.map(({ next }) => next)];
const attestationsOf = (of) => [...of.lineage.handovers, of].map(({ attestation }) => attestation);

/** `proof` crosses both handovers, and `early` is from before them. `secrets` has the keys of the three tenures. */
let devnet, rpc, genesisHash, first, trust, proof, early, secrets;

const blockAt = (tag) => rpc.call("eth_getBlockByNumber", tag, false);

/** Waits for a proof with that many handovers. A node serves one at two thirds, but the default `faulty` takes all. */
const signedByAll = (handovers, ...params) =>
  devnet.until(`a proof with ${handovers} handovers that all have signed`, async () => {
    const found = await rpc.call("bcube_getFinalityProof", ...params);
    if (found?.lineage.handovers.length !== handovers) return null;
    const full = (tenure, at) => signersOf(attestationsOf(found)[at], tenure).length === tenure.members.length;
    return tenuresOf(found).every(full) && found;
  });

/** A copy of a proof, after `change` has been at it. */
function changed(change, original = proof) {
  const copy = structuredClone(original);
  change(copy);
  return copy;
}

/** The claim of an attestation with some fields replaced, and truly signed with `keys`. */
const signed = ({ claim }, keys, fields) => attest(genesisHash, { ...claim, ...fields }, keys);

/** A made-up tenure of four, of whom three may be faulty, and the early block as three of them attest it. */
function threeOfFour() {
  const keys = [1, 2, 3, 4].map((number) => toBeHex(number, 32));
  const tenure = madeUp(keys);
  const fields = { tenure: tenureId(tenure), next: ZeroHash };
  return { tenure, attestation: signed(early.attestation, keys.with(3, null), fields) };
}

/** The first tenure, with these secret keys in place of its members' and all but one of them as `faulty`. */
function madeUp(keys) {
  const members = keys.map((secret, place) => {
    const key = `0x${bls12_381.longSignatures.getPublicKey(getBytes(secret)).toHex()}`;
    return { id: place, name: `member-${place}`, key, weight: "0x1" };
  });
  return { ...first, faulty: hex(keys.length - 1), members };
}

// A relayer's work. EIP-2537 takes a point as x and y, and each element of the field in 64 bytes.
const elements = (...numbers) => concat(numbers.map((number) => toBeHex(number, 64)));

function relayedTenure(tenure) {
  const members = tenure.members.map((member) => {
    const { x, y } = bls12_381.G1.Point.fromBytes(getBytes(member.key)).toAffine();
    return { id: member.id, nameHash: id(member.name), key: elements(x, y) };
  });
  const { first_slot: firstSlot, time, after_block: afterBlock, after_hash: afterHash, faulty } = tenure;
  return { firstSlot, time, afterBlock, afterHash, faulty, members };
}

function relayedAttestation({ claim: { block, hash, time, next }, signers, signature }) {
  const { x, y } = bls12_381.G2.Point.fromBytes(getBytes(signature)).toAffine();
  return { number: block, hash, time, next, signers, signature: elements(x.c0, x.c1, y.c0, y.c1) };
}

/** Deploys the contract with a tenure as its trusted point. What sends a transaction resolves to its gas. */
async function deploy(chain, start, { genesis = genesisHash, needsHonestSigner = true } = {}) {
  const { abi, bytecode } = artifact("FinalityVerifier");
  const coder = new Interface(abi);
  const [from] = await chain.call("eth_accounts");
  async function send(request) {
    const receipt = await chain.receipt(await chain.call("eth_sendTransaction", { from, ...request }));
    assert.equal(receipt.status, "0x1");
    return receipt;
  }
  const args = coder.encodeDeploy([genesis, tenureId(start), start.time, TRUST_PERIOD, needsHonestSigner]);
  const { contractAddress: to, gasUsed } = await send({ data: concat([bytecode, args]) });
  const request = (name, ...values) => ({ to, data: coder.encodeFunctionData(name, values) });
  const relay = (tenure, attestation) => request("relay", relayedTenure(tenure), relayedAttestation(attestation));
  return {
    gas: Number(gasUsed),
    read: async (name, ...values) =>
      coder.decodeFunctionResult(name, await chain.call("eth_call", request(name, ...values), "latest"))[0],
    relay: async (tenure, attestation) => Number((await send(relay(tenure, attestation))).gasUsed),
    /** Resolves to the reason for which `relay` would revert, or to null. */
    async refusal(tenure, attestation) {
      const { error } = await chain.reply("eth_call", relay(tenure, attestation), "latest");
      return error ? coder.decodeErrorResult("Error", error.data)[0] : null;
    },
  };
}

describe("finality proofs across a new key and a resignation", () => {
  before(async () => {
    const dir = scratch();
    const timing = ["--round", "500ms", "--slot", "1s", "--epoch-slots", String(EPOCH_SLOTS)];
    devnet = await startDevnet(dir, "--nodes", "3", ...timing);
    const { nodes } = readDevnet(dir);
    const homes = nodes.map(({ home }) => home);
    rpc = new Rpc(nodes[1].rpc);

    // A busy machine may skip any slot, so no particular block is sure to lack an attestation of its own.
    early = await devnet.until("a proof with several headers", async () => {
      const { block } = await signedByAll(0);
      const older = block > 1 && (await signedByAll(0, hex(block - 1)));
      return older && older.headers.length > 1 && older;
    });
    const rotation = await bcube("validators", "rotate", "--home", homes[0]);
    ({ genesis_hash: genesisHash } = await bcube("genesis", "check", join(homes[0], "genesis.json")));
    first = firstTenure(readJson(homes[0], "genesis.json"), genesisHash);
    trust = { genesisHash, tenure: tenureId(first) };
    // A block's `extraData` is its slot. A change counts two epochs later, so the second one waits for the next epoch.
    const slot = (rotation.epoch - 1) * EPOCH_SLOTS;
    await devnet.until(`slot ${slot}`, async () => Number((await blockAt("latest")).extraData) >= slot);
    await bcube("validators", "resign", "--home", homes[2]);
    proof = await signedByAll(2);

    const secret = (node, file = "consensus.key") => readJson(homes[node], "keys", file).secret_key;
    const rotated = [secret(0, "bls-2.key"), secret(1), secret(2)];
    secrets = [[secret(0), secret(1), secret(2)], rotated, rotated.slice(0, 2)];
  });
  after(() => devnet?.stop());

  describe("in JavaScript", () => {
    test("lead from the genesis file to the node's block", async () => {
      const [start, rotated, last] = tenuresOf(proof);
      assert.deepEqual(start, first);
      assert.notEqual(rotated.members[0].key, first.members[0].key);
      assert.deepEqual(rotated.members.slice(1), first.members.slice(1));
      assert.deepEqual(last.members, rotated.members.slice(0, 2));

      const verified = verify(proof, trust);
      assert.equal(verified.hash, (await blockAt(hex(verified.block))).hash);
      assert.equal(verified.time, Number((await blockAt(hex(proof.attestation.claim.block))).timestamp));
      assert.equal(verified.tenure, tenureId(last));
    });

    test("lead to an old block through headers", async () => {
      const { block, hash } = verify(early, trust);
      assert.deepEqual({ block, hash }, { block: early.block, hash: (await blockAt(hex(early.block))).hash });
    });

    test("start from a later tenure, with or without the handovers before it", async () => {
      const later = { genesisHash, tenure: tenureId(tenuresOf(proof)[1]) };
      assert.deepEqual(verify(proof, later), verify(proof, trust));
      const short = await signedByAll(1, hex(proof.block), later.tenure);
      assert.equal(verify(short, later).hash, proof.hash);
      assert.throws(() => verify(short, trust), { message: "the trusted tenure is not in the lineage" });
    });

    test("have the signatures that the validators' keys make", () => {
      for (const [at, attestation] of attestationsOf(proof).entries()) {
        assert.deepEqual(signed(attestation, secrets[at]), attestation);
      }
    });

    /** Has the first tenure truly hand over to a changed successor. */
    const handOver = (fields) => (copy) => {
      const [handover] = copy.lineage.handovers;
      Object.assign(handover.next, fields);
      handover.attestation = signed(handover.attestation, secrets[0], { next: tenureId(handover.next) });
    };
    const refusals = [
      ["another version", "the version is unknown", (copy) => (copy.version = 2)],
      ["another genesis hash", "the proof is of another chain", (copy) => (copy.genesis_hash = OTHER)],
      ["no headers", "there are too few or too many headers", (copy) => (copy.headers = [])],
      ["another start", "the trusted tenure is not in the lineage", (copy) => copy.lineage.start.members.pop()],
      ["a handover left out", "the attestation is by another tenure", (copy) => copy.lineage.handovers.shift()],
      [
        "another successor",
        "the handover names another tenure",
        (copy) => copy.lineage.handovers[1].next.members.pop(),
      ],
      ["a successor after another block", "the next tenure begins elsewhere", handOver({ after_hash: OTHER })],
      ["a successor that is no later", "the next tenure is older", handOver({ first_slot: 0 })],
      ["a changed claim", "the signature is false", (copy) => copy.attestation.claim.time++],
      ["a changed handover", "the signature is false", (copy) => copy.lineage.handovers[0].attestation.claim.time++],
      ["a signer who is no member", "a spare bit is set", (copy) => (copy.attestation.signers = "0x07")],
      [
        "a handover by two of three",
        "no more than two thirds signed",
        ({ lineage: { handovers } }) =>
          (handovers[0].attestation = signed(handovers[0].attestation, secrets[0].with(2, null))),
      ],
      [
        "a signature by a replaced key",
        "the signature is false",
        (copy) => (copy.attestation = signed(copy.attestation, secrets[0].slice(0, 2))),
      ],
      [
        "another block's header",
        "the headers do not lead to the attested block",
        (copy) => copy.headers.unshift(early.headers[0]),
      ],
      [
        "a claim of another number",
        "a header has the wrong number",
        (copy) => (copy.attestation = signed(copy.attestation, secrets[2], { block: 1 })),
      ],
      ["another hash", "the first header is of another block", (copy) => (copy.hash = OTHER)],
      ["another number", "the first header is of another block", (copy) => copy.block++],
      [
        "a block that an earlier tenure made",
        "the block is before its signers' tenure",
        (copy) => {
          const attestation = signed(early.attestation, secrets[2], { tenure: copy.attestation.claim.tenure });
          Object.assign(copy, { ...early, lineage: copy.lineage, attestation });
        },
      ],
    ];
    for (const [what, message, change] of refusals) {
      test(`are refused with ${what}`, () => assert.throws(() => verify(changed(change), trust), { message }));
    }

    test("need more than the faulty weight, unless two thirds are asked for", () => {
      const { tenure, attestation } = threeOfFour();
      const forged = { ...early, lineage: { start: tenure, handovers: [] }, attestation };
      const from = { genesisHash, tenure: tenureId(tenure) };
      assert.throws(() => verify(forged, from), { message: "no more than the faulty weight signed" });
      assert.equal(verify(forged, { ...from, twoThirds: true }).hash, early.hash);
    });
  });

  describe("in Solidity", () => {
    let anvil, tenures, attestations;

    before(async () => {
      anvil = await startAnvil("--hardfork", "osaka");
      [tenures, attestations] = [tenuresOf(proof), attestationsOf(proof)];
    });
    after(() => anvil?.stop());

    test("lead from the genesis file to the node's blocks", async (t) => {
      const verifier = await deploy(anvil.rpc, first);
      t.diagnostic(`deployment: ${verifier.gas} gas`);
      for (const { claim } of attestations) assert.equal(await verifier.read("blockHash", claim.block), ZeroHash);
      for (const [at, attestation] of attestations.entries()) {
        const { block, time } = attestation.claim;
        const gas = await verifier.relay(tenures[at], attestation);
        t.diagnostic(`relay of ${at < 2 ? "a handover" : "a block"} by ${tenures[at].members.length}: ${gas} gas`);
        assert.equal(await verifier.read("blockHash", block), (await blockAt(hex(block))).hash);
        assert.equal(await verifier.read("tenure"), tenureId(tenures[Math.min(at + 1, 2)]));
        assert.equal(await verifier.read("trustedAt"), BigInt(time));
      }
    });

    test("give a tenure its id, whichever sign its keys have", async () => {
      const tenure = madeUp(OPPOSITES);
      const verifier = await deploy(anvil.rpc, first);
      assert.equal(await verifier.read("idOf", relayedTenure(tenure)), tenureId(tenure));
    });

    test("are refused with a false signature, or on another chain", async () => {
      const verifier = await deploy(anvil.rpc, first);
      const [handover] = attestations;
      for (const fields of [{ block: handover.claim.block + 1 }, { hash: OTHER }, { time: 1 }, { next: OTHER }]) {
        const forged = { ...handover, claim: { ...handover.claim, ...fields } };
        assert.equal(await verifier.refusal(first, forged), "the signature is false", JSON.stringify(fields));
      }
      const short = { ...signed(handover, secrets[0].with(2, null)), signers: handover.signers };
      assert.equal(await verifier.refusal(first, short), "the signature is false");
      const foreign = await deploy(anvil.rpc, first, { genesis: OTHER });
      assert.equal(await foreign.refusal(first, handover), "the signature is false");
    });

    test("are refused with too few signers, or with wrong bits for them", async () => {
      const verifier = await deploy(anvil.rpc, first);
      const [handover] = attestations;
      const refusal = (attestation) => verifier.refusal(first, attestation);
      assert.equal(await refusal(signed(handover, secrets[0].with(2, null))), "no more than two thirds have signed");
      assert.equal(await refusal({ ...handover, signers: "0x0f" }), "a spare bit of the signers is set");
      assert.equal(await refusal({ ...handover, signers: "0x0700" }), "the signers are not one bit for each validator");
    });

    test("need more than the faulty members, unless two thirds are asked for", async () => {
      const { tenure, attestation } = threeOfFour();
      const strict = await deploy(anvil.rpc, tenure);
      assert.equal(await strict.refusal(tenure, attestation), "all who have signed may be faulty");
      const lenient = await deploy(anvil.rpc, tenure, { needsHonestSigner: false });
      assert.equal(await lenient.refusal(tenure, attestation), null);
    });

    test("are refused if the signers' keys cancel out", async () => {
      const tenure = madeUp(OPPOSITES);
      const verifier = await deploy(anvil.rpc, tenure);
      const infinity = { ...early.attestation, signers: "0x03", signature: `0xc0${"00".repeat(95)}` };
      assert.equal(await verifier.refusal(tenure, infinity), "the signers' keys cancel out");
    });

    test("are refused from a tenure before its turn, and after it", async () => {
      const verifier = await deploy(anvil.rpc, first);
      assert.equal(await verifier.refusal(tenures[1], attestations[1]), "these are not the trusted validators");
      assert.equal(await verifier.refusal(first, early.attestation), null);
      await verifier.relay(first, attestations[0]);
      assert.equal(await verifier.refusal(first, early.attestation), "these are not the trusted validators");
      assert.equal(await verifier.refusal(tenures[1], signed(attestations[1], secrets[0])), "the signature is false");
    });

    test("are refused for a block that has another hash already", async () => {
      const verifier = await deploy(anvil.rpc, first);
      await verifier.relay(first, early.attestation);
      const fork = signed(early.attestation, secrets[0], { hash: OTHER });
      assert.equal(await verifier.refusal(first, fork), "it conflicts with a block that was relayed before");
    });

    test("are refused for a block before their tenure, but for the handover of one that made none", async () => {
      const tenure = tenures[1];
      const verifier = await deploy(anvil.rpc, tenure);
      const last = { block: tenure.after_block, hash: tenure.after_hash };
      const refusal = (fields) => verifier.refusal(tenure, signed(attestations[1], secrets[1], { ...last, ...fields }));
      assert.equal(await refusal({}), null);
      for (const fields of [{ next: ZeroHash }, { block: last.block - 1 }, { hash: OTHER }]) {
        assert.equal(
          await refusal(fields),
          "the block is from before the tenure of its signers",
          JSON.stringify(fields),
        );
      }
    });

    test("are refused from a successor that reaches back before its handover", async () => {
      const verifier = await deploy(anvil.rpc, first);
      const successor = { ...tenures[1], after_block: 0 };
      await verifier.relay(first, signed(attestations[0], secrets[0], { next: tenureId(successor) }));
      const past = signed(early.attestation, secrets[1], { tenure: tenureId(successor), hash: OTHER });
      assert.equal(await verifier.refusal(successor, past), "the tenure begins before its handover");
    });

    // This one moves anvil's clock, so it comes last.
    test("are refused once the trusted point is past the trust period", async () => {
      const [stale, fresh] = [await deploy(anvil.rpc, first), await deploy(anvil.rpc, first)];
      await fresh.relay(first, attestations[0]);
      await anvil.rpc.call("evm_mine", hex(first.time + TRUST_PERIOD));
      assert.equal(await stale.refusal(first, attestations[0]), null);
      await anvil.rpc.call("evm_mine", hex(first.time + TRUST_PERIOD + 1));
      assert.equal(await stale.refusal(first, attestations[0]), "the trusted point is past the trust period");
      assert.equal(await fresh.refusal(tenures[1], attestations[1]), null);
    });
  });
});
