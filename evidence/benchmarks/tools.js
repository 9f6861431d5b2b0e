// Single calls through the door on a live run, each against what one would do without libos.
import assert from "node:assert/strict";
import { admit } from "../../runtime/authority/admit.ts";
import { HUMAN } from "../../runtime/flow/sink.ts";
import { callDirect } from "../../runtime/operation/direct.ts";
import { subjectOf } from "../../runtime/process/subject.ts";
import { startRun } from "../../host/start.ts";
import { initRepository } from "../../tests/support/git.js";
import { byGoal, call, processesWith, until, world } from "../../tests/support/world.js";
import { medians, ratioRow } from "../support/timing.js";

async function live(w, options, work) {
  await using host = await w.open();
  await using run = await startRun(host, { title: "benchmark", viewer: HUMAN }, {
    workspace: w.workspace,
    ...options,
  });
  return await work(async (tool, args) => {
    const reply = await callDirect(run, { process: "p1", origin: "direct", tool, args });
    assert.ok(reply.ok, reply.error?.message);
    return reply.result;
  }, run);
}

const program = (w, name, ...args) => async () =>
  assert.ok(
    (await new Deno.Command(name, { args, cwd: w.workspace, stdin: "null" }).output()).success,
  );

function fill(w, count) {
  for (let i = 0; i < count; i++) {
    w.write(
      `d${i % 500}/f${i}.ts`,
      `export const value${i} = "${"text ".repeat(8)}";\n`.repeat(20),
    );
  }
  return w;
}

async function jit() {
  await using w = world({
    a: "x".repeat(1024),
    "t.ts": 'console.log(Deno.readTextFileSync("a").length);',
  });
  return await live(w, {}, async (made) => {
    await made("create_tool", {
      name: "t",
      description: "",
      source:
        'export const run = async (_, l) => (await l.syscall("read_file", { path: "a" })).content.length',
    });
    for (let i = 0; i < 100; i++) await made("t", {});
    const [early] = await medians(200, () => made("t", {}));
    for (let i = 300; i < 1000; i++) await made("t", {});
    const [late] = await medians(200, () => made("t", {}));
    const [theirs] = await medians(
      30,
      program(w, Deno.execPath(), "run", "--allow-read", "--no-config", "t.ts"),
    );
    return [
      ratioRow(
        "A JIT call with one syscall after 100 such calls, against starting `deno run`",
        early,
        theirs,
        0.1,
      ),
      ratioRow("The same after 1,000 calls", late, theirs, 0.1),
    ];
  });
}

async function gitStatus() {
  await using w = initRepository(fill(world(), 5000));
  w.write("d1/f1.ts", "changed");
  await new Promise((resolve) => setTimeout(resolve, 1100));
  w.git("status");
  return await live(
    w,
    {},
    async (made) =>
      ratioRow(
        "`git_status` on 5,000 files, against `git status`",
        ...await medians(21, () => made("git_status", {}), program(w, "git", "status")),
        3,
      ),
  );
}

async function search() {
  await using w = fill(world(), 50_000);
  const ours = (made) => async () =>
    assert.equal((await made("search_files", { pattern: "value4242\\b" })).matches.length, 20);
  return await live(
    w,
    {},
    async (made) =>
      ratioRow(
        "`search_files` on 50,000 files, against `rg`",
        ...await medians(7, ours(made), program(w, "rg", "value4242\\b", ".")),
        1.5,
      ),
  );
}

async function decision() {
  await using w = world();
  const decider = (count) =>
    live(w, {
      policy: {
        allow: {
          write: Array.from({ length: count }, (_, i) => i % 2 ? `src/p${i}` : `lib/p${i}/*.ts`),
        },
      },
    }, (_, run) => () => {
      for (let i = 0; i < 1000; i++) {
        assert.equal(
          admit(subjectOf(run, "p1"), {
            tool: "t",
            needs: [{ resource: "file:src/p7/a.ts", right: "write" }],
            sinks: [],
            label: run.root.label,
            envelope: {},
          }).verdict,
          "allow",
        );
      }
    });
  return ratioRow(
    "1,000 decisions under 1,000 rules, against under 10",
    ...await medians(21, await decider(1000), await decider(10)),
    3,
  );
}

async function processes() {
  await using w = world({
    "p.yaml": "allow: { evolve: [processes] }\nbudget: { processes: 1000, llmCalls: 2000 }",
  });
  let waiting = 0;
  const hundred = { calls: Array(100).fill(["spawn_process", { goal: "child" }]) };
  w.model(
    byGoal({
      root: [...Array(10).fill(hundred), call("receive_message")],
      child: [() => (waiting++, new Promise(() => {}))],
    }),
  );
  w.spawn(["run", "root", "--policy", "p.yaml", "--state", w.state], { stderr: "null" });
  await until(() => waiting === 1000, "1,000 children");
  const bytes = processesWith(w.state).reduce(
    (sum, pid) =>
      sum + 1024 * /VmHWM:\s*(\d+)/.exec(Deno.readTextFileSync(`/proc/${pid}/status`))[1],
    0,
  );
  return [
    "1,000 processes waiting on a model, launcher included",
    `${Math.round(bytes / 1e6)} MB`,
    "at most 500 MB",
    bytes <= 500e6,
  ];
}

export async function measure() {
  const rows = [await decision(), ...await jit()];
  for (const benchmark of [gitStatus, search, processes]) rows.push(await benchmark());
  return { rows };
}
