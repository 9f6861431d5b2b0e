/**
 * SIGKILLs of the real CLI at random moments. The model and the payment service live in this process,
 * so they see every request that a killed run got out.
 */
import assert from "node:assert/strict";
import { createInterface } from "node:readline";
import { Readable } from "node:stream";
import { verifyRun } from "../../runtime/ledger/verify.ts";
import { peekTable } from "../../runtime/state/run-state.ts";
import { commandWorld } from "../../tests/support/commands.js";
import { rpcService } from "../../tests/support/rpc-service.js";
import { call, results } from "../../tests/support/world.js";
import { seeded } from "../support/random.js";

const ROUNDS = 10;
const FILES = 120;
const PAY = "bank__pay";
const KINDS = {
  [PAY]: "payment",
  run_command: "command",
  land_changes: "landing",
  edit_file: "edit",
};

/** Each round's command appends, rewrites many files, moves one, and now and then commits. */
const commandOf = (n) =>
  `echo ${n} >>log; for f in data/*; do echo ${n} >>$f; done; mv token-${n} token-${n + 1}` +
  (n % 3 === 0 ? `; git add -A; git commit -qm ${n}` : "");

function scriptOf(commandsOnly) {
  return Array.from({ length: ROUNDS }, (_, n) => [
    call("run_command", { command: commandOf(n) }),
    ...commandsOnly ? [] : [
      { calls: [[PAY, { n }], ["edit_file", { path: "tally", old: ".", new: "x." }]] },
      ...n % 5 ? [] : [call("ask_human", { question: `q${n}` })],
    ],
  ]).flat();
}

/** The launcher's child is the runtime. It goes first, so that it gets no chance to wind down. */
function kill({ pid }) {
  try {
    const children = [...Deno.readDirSync(`/proc/${pid}/task`)]
      .flatMap(({ name }) =>
        Deno.readTextFileSync(`/proc/${pid}/task/${name}/children`).match(/\d+/g) ?? []
      );
    for (const one of [...children, pid]) Deno.kill(Number(one), "SIGKILL");
    return children.length > 0;
  } catch {
    return false;
  }
}

/** Runs the CLI, and kills it some time into a call of `tool`. Says whether the kill landed. */
async function runUntilKilled(w, args, tool, skip, delay) {
  const child = w.spawn([...args, "--events"], { stderr: "null" });
  let timer;
  let killed = false;
  for await (const line of createInterface({ input: Readable.fromWeb(child.stdout) })) {
    if (
      timer || !line.includes('"type":"call"') || !line.includes(`"tool":"${tool}"`) || skip-- > 0
    ) continue;
    timer = setTimeout(() => killed = kill(child), delay);
  }
  clearTimeout(timer);
  const { code, signal } = await child.status;
  assert.ok(killed || signal || [0, 3, 4].includes(code), `a run cannot go on: exit code ${code}`);
  return killed && code !== 0;
}

async function oneRun(total, wanted, random, commandsOnly) {
  const data = Array.from({ length: FILES }, (_, i) => [`data/${i}`, ""]);
  await using w = commandWorld({
    tally: ".",
    log: "",
    "token-0": "the user's",
    ...Object.fromEntries(data),
  }, random.chance(0.8) ? "overlay" : "copy");
  await using bank = rpcService({ before: () => new Promise((resolve) => setTimeout(resolve, 8)) });
  w.commit();
  const tree = () =>
    w.sh("git status -s; git log --format=%s; git ls-files -z | xargs -0 cat | cksum");
  const start = tree();
  const model = w.model([...scriptOf(commandsOnly), "done"]);
  const config = w.write(
    "../config.json",
    JSON.stringify({
      sandbox: { layer: w.layer },
      rpc: { bank: { url: bank.url, methods: { pay: {} } } },
    }),
  );
  w.hostOptions.config = config;
  await using host = await w.open();
  const [answered, lost] = [[], []];
  let row;
  while (row?.summary.status !== "succeeded") {
    const args = row ? ["resume", row.id] : [
      "run",
      "go",
      "--config",
      config,
      "--allow-write",
      ".",
      "--allow-run",
      "*",
      "--allow-rpc",
      "bank",
    ];
    const tool = random.pick([
      "run_command",
      "land_changes",
      "land_changes",
      ...commandsOnly ? [] : [PAY, "edit_file"],
    ]);
    const delay = random.next() * { run_command: 60, land_changes: 45 }[tool] || random.next() * 12;
    const killed = await runUntilKilled(
      w,
      args,
      total.kills < wanted ? tool : "none",
      Number(random.chance(0.15)),
      delay,
    );
    [row] = await host.store.listRuns({ limit: 1 });
    if (killed) {
      total.kills++;
      const flying = (await peekTable(host.store, row.id, "operation")).map(([, one]) => one)
        .filter(({ phase, held, tool }) => phase === "dispatched" && held.mutates && KINDS[tool]);
      for (const { tool } of flying) total.inFlight[KINDS[tool]]++;
      if (flying.length > 0) total.inFlight.any++;
      const sizes = new Set(data.map(([name]) => Deno.statSync(w.path(name)).size));
      if (sizes.size > 1) total.halfLanded++;
      assert.ok(
        [...Deno.readDirSync(w.workspace)].some(({ name }) => name.startsWith("token-")),
        "a move loses nothing",
      );
    }
    // Mostly the next `resume` does the recovery. A payment that is in doubt needs a person first.
    if (row.summary.status === "running" && !random.chance(0.2)) continue;
    await (await host.open(row.id)).close();
    row = await host.store.getRun(row.id);
    assert.notEqual(row.summary.status, "failed", row.summary.error);
    for (const { operation, tool } of row.summary.unknown) {
      assert.equal(tool, PAY, "only what another party did can be in doubt");
      await new Promise((resolve) => setTimeout(resolve, 30));
      const happened = bank.log.some(({ key }) => key === operation);
      if (!happened) lost.push(operation);
      await host.command(row.id, {
        type: "settle",
        operation,
        as: happened ? "committed" : "failed",
      });
      total.settled++;
    }
    for (const { id, reason } of row.summary.requests) {
      answered.push(id);
      await host.command(row.id, {
        type: "answer",
        request: id,
        answer: { verdict: "answer", text: `answer to ${reason}` },
      });
    }
  }
  const counted = Array.from({ length: ROUNDS }, (_, n) => `${n}\n`).join("");
  for (const name of ["log", ...data.map(([name]) => name)]) {
    assert.equal(w.read(name), counted, `${name} has each command's line once`);
  }
  assert.equal(
    w.sh(
      "cat token-*; git fsck 2>&1 | grep -v dangling; git log --format=%s; find . -name '*.lock' -o -name '.libos*'",
    ),
    "the user's9\n6\n3\n0\nstart\n",
  );
  if (!commandsOnly) {
    const paid = bank.log.map(({ params }) => params.n);
    assert.deepEqual(
      [new Set(paid).size, paid.length + lost.length],
      [paid.length, ROUNDS],
      "no payment is repeated",
    );
    assert.equal(w.read("tally"), `${"x".repeat(ROUNDS)}.`);
    assert.deepEqual(
      [answered.length, results(model).filter((text) => text.startsWith("answer"))],
      [2, ["answer to q0", "answer to q5"]],
    );
  }
  assert.ok((await verifyRun(host.store, host.platform.signer, row.id)).ok);
  assert.deepEqual((await w.undo(row.id)).conflicts, []);
  assert.equal(tree(), start, "undo restores the start");
  total.runs++;
}

/** Goes on until so many kills have landed, and throws at the first fault. */
export async function randomKills(wanted, { seed = 1, commandsOnly = false, parallel = 1 } = {}) {
  const total = {
    kills: 0,
    runs: 0,
    settled: 0,
    halfLanded: 0,
    inFlight: { any: 0, payment: 0, command: 0, landing: 0, edit: 0 },
  };
  await Promise.all(Array.from({ length: parallel }, async (_, lane) => {
    const random = seeded(seed + lane);
    while (total.kills < wanted) {
      await oneRun(total, wanted, random, commandsOnly);
      if (import.meta.main) console.log(JSON.stringify(total));
    }
  }));
  return total;
}

if (import.meta.main) {
  await randomKills(Number(Deno.args[0] ?? 1000), {
    commandsOnly: Deno.args[1] !== "all",
    seed: Number(Deno.args[2] ?? 1),
  });
}
