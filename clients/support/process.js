import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync } from "node:fs";
import { createServer } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { DEADLINE, until } from "./wait.js";

/** A path under `clients/`. */
export const here = (...parts) => join(import.meta.dirname, "..", ...parts);

/** A new directory, which is removed when this process ends. */
export function scratch() {
  const dir = mkdtempSync(join(tmpdir(), "bcube-clients-"));
  process.once("exit", () => rmSync(dir, { recursive: true, force: true }));
  return dir;
}

/** A port of loopback that was free just now, for a tool that can't pick one itself. */
export async function freePort() {
  const server = createServer().listen(0, "127.0.0.1");
  await once(server, "listening");
  const { port } = server.address();
  await once(server.close(), "close");
  return port;
}

/** An environment in which a tool finds none of the user's settings, keys, proxies or consent to telemetry. */
export const isolated = (home, variables) => ({
  PATH: process.env.PATH,
  HOME: home,
  CI: "true",
  NO_COLOR: "1",
  ...variables,
});

/** A running program and what it has printed. It does not outlive this process. */
export class Program {
  stdout = "";
  stderr = "";
  /** The exit status, or the name of the signal that ended it; undefined while it runs. */
  status;
  #child;

  constructor(file, args, options) {
    this.command = [file, ...args].join(" ");
    this.#child = spawn(file, args, { stdio: ["ignore", "pipe", "pipe"], ...options });
    for (const stream of ["stdout", "stderr"]) {
      this.#child[stream].setEncoding("utf8").on("data", (text) => (this[stream] += text));
    }
    const kill = () => this.#child.kill();
    process.once("exit", kill);
    this.#child.on("error", (error) => (this.stderr += error.message));
    this.ended = new Promise((resolve) => {
      this.#child.on("close", (code, signal) => {
        process.off("exit", kill);
        this.status = code ?? signal;
        resolve();
      });
    });
  }

  /** Like `until`, but it fails at once if the program ends. */
  until(what, probe) {
    const check = () => {
      assert.equal(this.status, undefined, "it has ended");
      return probe();
    };
    return until(what, check).catch((cause) => assert.fail(`no ${what} from ${this}\n${cause.message}`));
  }

  async stop() {
    this.#child.kill();
    await this.ended;
  }

  toString() {
    return `${this.command} (status ${this.status})\n${this.stdout}\n${this.stderr}`;
  }
}

/** Runs a program to its end, checks its exit status, and resolves to it. */
export async function run(file, args, { status = 0, ...options } = {}) {
  const program = new Program(file, args, { timeout: DEADLINE, ...options });
  await program.ended;
  assert.equal(program.status, status, String(program));
  return program;
}
