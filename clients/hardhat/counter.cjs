const assert = require("node:assert/strict");
const { ethers } = require("hardhat");

describe("Counter", () => {
  let counter;

  it("deploys from the node's first account", async () => {
    assert.equal((await ethers.getSigners()).length, 10);
    counter = await ethers.deployContract("Counter");
    await counter.waitForDeployment();
  });

  it("calls", async () => {
    await (await counter.add(5)).wait();
    assert.equal(await counter.count(), 5n);
  });

  it("reads a revert's reason and a custom error", async () => {
    await assert.rejects(counter.add(0), /nothing to add/);
    const { data } = await counter.add.staticCall(101).catch((error) => error);
    assert.equal(counter.interface.parseError(data).name, "TooMuch");
  });

  it("follows events", async () => {
    const heard = new Promise((resolve) => counter.on("Added", (by, count) => count === 7n && resolve(by)));
    const sent = await counter.add(2);
    assert.equal(await heard, sent.from);
    await counter.removeAllListeners();
    const events = await counter.queryFilter("Added");
    assert.deepEqual(
      events.map(({ args }) => args.count),
      [5n, 7n],
    );
  });
});
