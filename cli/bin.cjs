#!/usr/bin/env node
// The `libos` command of an npm install: starts cli/main.ts in the Deno that came with it.
const { spawn } = require("node:child_process");
const { constants } = require("node:os");
const { join } = require("node:path");
const process = require("node:process");

function findDeno() {
  try {
    return require("deno/install_api.cjs").runInstall();
  } catch {
    return "deno";
  }
}

// Our own config is named, or Deno would take one from the workspace, which could remap our imports.
const args = [
  "run",
  "-A",
  "--quiet",
  "--config",
  join(__dirname, "..", "deno.json"),
  join(__dirname, "main.ts"),
];
// Deno watches for the end of this process, however it ends, and then stops too.
const child = spawn(findDeno(), [...args, ...process.argv.slice(2)], {
  stdio: "inherit",
  env: { ...process.env, LIBOS_LAUNCHER: String(process.pid) },
});
for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"]) process.on(signal, () => child.kill(signal));
child.on("exit", (code, signal) => process.exit(code ?? 128 + constants.signals[signal]));
child.on("error", (error) => {
  console.error(`libos: cannot start Deno (${error.message}). Install it: npm i -g deno`);
  process.exit(1);
});
