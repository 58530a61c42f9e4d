#!/usr/bin/env node
// Gives npm's solc the two commands of the native compiler that forge uses.

import { createRequire } from "node:module";
import { text } from "node:stream/consumers";

const require = createRequire(import.meta.url);

if (process.argv.includes("--version")) {
  // Loading the compiler takes a second, and forge asks often.
  console.log(`Version: ${require("solc/package.json").version}`);
} else {
  console.log(require("solc").compile(await text(process.stdin)));
}
