// The waits and the address that the pages on the terminal, wrap and the console promise.
import assert from "node:assert/strict";
import { serve } from "../support/browser.js";
import { LAUNCHER, world } from "../support/world.js";

/** Starts the CLI with no second process, and with timers of these lengths cut short. */
function hurried(w, lengths, args, options) {
  const helper = JSON.stringify(import.meta.resolve("../support/time.js"));
  const preload = w.write(
    "../hurry.js",
    `import { hurry } from ${helper}; hurry([${lengths}], 300);`,
  );
  const deno = LAUNCHER.toSpliced(2, 0, "--deny-ffi", "--preload", preload);
  return w.spawn([], { args: [...deno, ...args], ...options });
}

Deno.test("a pipe that falls silent for 30 seconds gives what has come", async () => {
  await using w = world();
  w.model(({ messages }) => messages[1].content);
  const child = hurried(w, [30_000], ["run", "explain"], { stdin: "piped" });
  const stdin = child.stdin.getWriter();
  await stdin.write(new TextEncoder().encode("the first half"));
  const { stdout } = await child.output();
  await stdin.close().catch(() => {});
  assert.match(new TextDecoder().decode(stdout), /the first half/);
});

Deno.test("a wrapped program that ignores SIGTERM is stopped five seconds later, and its changes land", async () => {
  await using w = world();
  const script = "trap '' TERM; echo x >a; echo; while :; do sleep 0.1; done";
  const args = ["wrap", "--allow-write", ".", "--", "sh", "-c", script];
  const child = hurried(w, [5000], args, { stderr: "null" });
  const reader = child.stdout.getReader();
  await reader.read();
  child.kill("SIGTERM");
  await child.status;
  await reader.cancel();
  assert.equal(w.read("a"), "x\n");
});

Deno.test("the console listens on loopback alone", async () => {
  await using w = world();
  const port = Number(new URL((await serve(w)).url).port).toString(16).toUpperCase().padStart(
    4,
    "0",
  );
  const sockets = ["tcp", "tcp6"].map((name) => Deno.readTextFileSync(`/proc/net/${name}`)).join();
  const listening = sockets.matchAll(new RegExp(`(\\w+):${port} 0+:0000 0A`, "g"));
  assert.deepEqual([...listening].map(([, address]) => address), ["0100007F"]);
});
