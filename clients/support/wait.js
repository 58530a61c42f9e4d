import { setTimeout as sleep } from "node:timers/promises";

/** The longest wait for any one thing, in milliseconds. A transaction takes under a second, or 10 s on the full path. */
export const DEADLINE = 120_000;

/** How often clients ask for news, in milliseconds. */
export const POLL = 250;

/** Resolves to the first truthy result of `probe`. An error that `probe` throws ends the wait. */
export async function until(what, probe) {
  const end = performance.now() + DEADLINE;
  for (;;) {
    const result = await probe();
    if (result) return result;
    if (performance.now() > end) throw new Error(`waited ${DEADLINE / 1000} s for ${what}`);
    await sleep(POLL);
  }
}
