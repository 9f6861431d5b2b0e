// One schedule: the real kernel and the real self-evolution Tools, under a random policy, agent, person and power supply.
import { z } from "zod";
import { LOCAL } from "../../runtime/flow/label.ts";
import { defineSyscall } from "../../runtime/operation/syscall.ts";
import { extensionsOf } from "../../runtime/process/extensions.ts";
import { drive } from "../../runtime/run/drive.ts";
import { requestsIn } from "../../runtime/ledger/lookup.ts";
import { Supervisor } from "../../runtime/run/supervisor.ts";
import { activateSkill } from "../../skills/activate.ts";
import { clockProvider } from "../../syscalls/clock/provider.ts";
import { humanProvider } from "../../syscalls/human/provider.ts";
import { imagesProvider } from "../../syscalls/images/provider.ts";
import { memoryProvider } from "../../syscalls/memory/provider.ts";
import { processProvider } from "../../syscalls/process/provider.ts";
import { authoringCalls } from "../../wasm-tools/authoring.ts";
import { toolSyscall } from "../../wasm-tools/call.ts";
import { seeded } from "../support/random.js";
import { FOLDERS, randomModel } from "./agent.js";
import { memoryStore, virtualClock } from "./machine.js";
import { oracleOf, SECRET } from "./oracle.js";

const input = z.object({ path: z.string(), nonce: z.number(), text: z.string().default("") });

/** Stands in for the WASM process: the guest reads one file, and writes what it got to two others. */
const pool = {
  async run({ args }, world) {
    if (!args) return { result: "function", logs: [] };
    const seen = (await world.syscall("peek", args.read)).result ?? "";
    for (const write of args.writes) {
      await world.syscall("touch", { ...write, text: write.text + seen });
    }
    return { result: seen, logs: [] };
  },
};
const asSyscall = (tool) =>
  toolSyscall(
    pool,
    { ...tool, entry: undefined },
    () => new TextEncoder().encode("export function run() {}"),
  );
const GIVEN = asSyscall({ name: "given", description: "", label: LOCAL });
const FIXED = [processProvider({}), memoryProvider({}), clockProvider(), humanProvider(), {
  syscalls: [...authoringCalls(pool), GIVEN],
}];

function randomPolicy(random) {
  const rules = (share, limited) =>
    random.some(FOLDERS, share).map((match) => ({
      match,
      ...limited &&
        random.pick([{}, {}, { uses: 1 + random.below(2) }, {
          expires: `${50 + random.below(400)}ms`,
        }]),
    }));
  return {
    allow: { read: rules(0.6), write: rules(0.5, true), evolve: ["*"] },
    ask: { read: rules(0.05), write: rules(0.15) },
    deny: { read: rules(0.05), write: rules(0.1) },
    otherwise: random.pick(["deny", "ask"]),
    budget: { llmCalls: 6, toolCalls: 6 + random.below(10), syscalls: 6, processes: 3 },
  };
}

/** Returns what the oracle found wrong, and how much happened. */
export async function simulate(seed) {
  const random = seeded(seed);
  const clock = virtualClock();
  const policy = randomPolicy(random);
  const oracle = oracleOf(policy, clock);
  const cleared = random.chance(0.5);
  const model = randomModel(random, oracle, cleared);
  let crashes = 0;
  const crashRate = random.pick([0, 0.03, 0.1]);
  const store = memoryStore((batch) => {
    // Time passes while a commit is under way, so rules expire between a decision and its dispatch.
    if (batch.sync) clock.time += random.below(40);
    return crashes < 4 && random.chance(crashRate) && (crashes++, random.pick(["before", "after"]));
  });

  const world = [
    defineSyscall({
      ...{ name: "peek", description: "", input, flow: "ingress", yields: LOCAL, mutates: false },
      plan: ({ path }) => ({ needs: [[`file:${path}`, "read"]] }),
      perform(args, operation) {
        oracle.read(operation.caller.id, args);
        if (args.path !== "a/secret") return "plain";
        operation.taint({ ...LOCAL, sensitivity: "secret" });
        return SECRET;
      },
    }),
    defineSyscall({
      ...{ name: "touch", description: "", input, flow: "egress" },
      plan: ({ path }) => ({ needs: [[`file:${path}`, "write"]], sinks: [`file:${path}`] }),
      prepare: ({ nonce }) => nonce,
      perform(args, { id, caller }) {
        oracle.wrote(caller.id, args, store.isSynced(`"type":"dispatch","operation":"${id}"`));
        nonces.set(id, args.nonce);
        if (random.chance(0.04)) throw new Error("the line dropped");
      },
      reconcile: ({ note }) => ({
        outcome: note % 2 ? "unknown" : oracle.happened(note) ? "committed" : "not_started",
      }),
    }),
  ];
  const nonces = new Map();
  // The oracle learns of a child from what was asked for, not from what the kernel made of it.
  const watched = (syscall) =>
    !/^(spawn|fork|start)_/.test(syscall.name) ? syscall : {
      ...syscall,
      perform: (args, operation) =>
        Promise.try(syscall.perform, args, operation).finally(() => {
          const child = operation.recall("child") ?? operation.recall("task")?.task;
          if (child) oracle.spawned(child, operation.caller.id, args.allow);
        }),
    };

  const supervisor = new Supervisor({
    ...{ store, clock, owner: "simulation" },
    signer: { sign: () => "signed", signedBy: () => "key" },
    randomHex: (bytes) =>
      Array.from({ length: bytes / 2 }, () => random.below(65_536).toString(16).padStart(4, "0"))
        .join(""),
  }, (run) => {
    const own = {
      syscalls: [...world, activateSkill(run)],
      tools: ({ id }) => extensionsOf(run, id).tools.map(asSyscall),
    };
    const providers = [
      own,
      ...FIXED,
      imagesProvider({ run, settings: {}, images: [], stateFolder: "/" }),
    ];
    const shown = (syscall) => ({ ...watched(syscall), skill: "unseen" });
    return {
      providers: providers.map((provider) => ({
        ...provider,
        syscalls: provider.syscalls.map(shown),
      })),
      sinks: cleared ? [{ match: "llm:random", trust: "trusted" }] : [],
      model: () => model,
    };
  });

  async function actAsPerson({ run, unknown }, capabilities) {
    for (const { operation } of unknown) {
      await supervisor.command(run, {
        type: "settle",
        operation,
        as: nonces.has(operation) ? "committed" : "failed",
      });
    }
    for (const { id, kind, preview } of await requestsIn(store, run)) {
      const answer = kind === "question"
        ? { verdict: "answer", text: "" }
        : { verdict: random.chance(0.7) ? "approve" : "deny" };
      if (answer.verdict === "approve") oracle.approved.add(JSON.parse(preview.text).nonce);
      await supervisor.command(run, { type: "answer", request: id, answer });
    }
    const rule = random.chance(0.3) &&
      random.pick(
        capabilities.filter(({ effect, kind }) => effect === "allow" && kind !== "evolve"),
      );
    if (!rule) return;
    await supervisor.command(run, { type: "revoke", capability: rule.id });
    oracle.revoked.add(`${rule.kind} ${rule.pattern}`);
  }

  async function turn() {
    const stored = await store.getRun();
    await using run = stored ? await supervisor.open(stored.id) : await supervisor.create({
      task: { goal: "go" },
      workspace: "/w",
      prompt: true,
      settings: {},
      policy,
    });
    if (!stored) oracle.restartClock();
    const summary = await drive(run);
    await run.close();
    if (["succeeded", "failed"].includes(summary.status) && summary.unknown.length === 0) {
      return true;
    }
    await actAsPerson(summary, run.manifest.capabilities);
  }

  let ended = false;
  for (let turns = 0; turns < 60 && !ended; turns++) {
    ended = await clock.until(turn()).catch((error) => {
      if (error.message !== "crashed") {
        return oracle.violations.push(`the kernel threw: ${error.stack}`);
      }
      store.restart(random.chance(0.5));
    });
  }
  oracle.require(ended, "the run cannot go on");
  oracle.finished(store.records());
  return { violations: oracle.violations, crashes, effects: oracle.effects };
}
