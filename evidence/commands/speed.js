/** What a command's step costs, beside Codex CLI's, and what a large landing costs beside `cp -r`. */
import assert from "node:assert/strict";
import { startRun } from "../../host/start.ts";
import { HUMAN } from "../../runtime/flow/sink.ts";
import { callDirect } from "../../runtime/operation/direct.ts";
import { ANY, commandWorld } from "../../tests/support/commands.js";
import { call, DENO_ENV, ROOT } from "../../tests/support/world.js";
import { median, ratioRow, timed } from "../support/timing.js";

const STEPS = 25;
const ROUNDS = 3;
const COMMAND = "echo hi";

/** Files in folders of 100, as `d/3/7/42`. */
function fill(folder, count) {
  for (let i = 0; i < count; i++) {
    const inner = `${folder}/${Math.floor(i / 3000)}/${Math.floor(i / 100) % 30}`;
    if (i % 100 === 0) Deno.mkdirSync(inner, { recursive: true });
    Deno.writeTextFileSync(`${inner}/${i % 100}.js`, `export default ${i};\n`);
  }
}

/** A step is the time from one request at the model to the next. */
const stepOf = (times) => median(times.slice(1).map((time, i) => time - times[i]));

async function libosStep(w) {
  const times = [];
  const model = w.model(() =>
    times.push(performance.now()) <= STEPS ? call("run_command", { command: COMMAND }) : "done"
  );
  assert.equal(
    (await w.libos("run", "go", "--allow-write", ".", "--allow-run", "*", "--no-prompt")).code,
    0,
  );
  assert.match(model.requests.at(-1).messages.at(-1).content, /^hi\n/);
  return stepOf(times);
}

async function codexStep(w, codex) {
  const times = [];
  let last;
  await using server = Deno.serve(
    { hostname: "127.0.0.1", port: 0, onListen() {} },
    async (request) => {
      if (request.method !== "POST") return new Response(null, { status: 404 });
      last = await request.json();
      const n = times.push(performance.now());
      const item = n <= STEPS
        ? {
          type: "function_call",
          call_id: `c${n}`,
          name: "exec_command",
          arguments: JSON.stringify({ cmd: COMMAND, login: false }),
        }
        : { type: "message", role: "assistant", content: [{ type: "output_text", text: "done" }] };
      const events = [{ type: "response.output_item.done", item }, {
        type: "response.completed",
        response: { id: `r${n}` },
      }];
      return new Response(
        events.map((event) => `event: ${event.type}\ndata: ${JSON.stringify(event)}\n\n`).join(""),
        { headers: { "content-type": "text/event-stream" } },
      );
    },
  );
  const provider =
    `{name="m",base_url="http://127.0.0.1:${server.addr.port}/v1",wire_api="responses"}`;
  const settings = [
    "model_provider=m",
    `model_providers.m=${provider}`,
    "model=scripted",
    "approval_policy=never",
  ].flatMap((one) => ["-c", one]);
  const args = ["exec", "--skip-git-repo-check", "--sandbox", "workspace-write", ...settings, "go"];
  const { success, stderr } = await new Deno.Command(codex, {
    args,
    cwd: w.workspace,
    clearEnv: true,
    env: w.env,
    stdin: "null",
  }).output();
  assert.ok(success, new TextDecoder().decode(stderr));
  assert.match(JSON.stringify(last.input.at(-1)), /code 0.*hi\\n/);
  return stepOf(times);
}

/** From the command's last output to its result. Each side starts with nothing left to write back. */
async function landingAndCopy(w) {
  await using host = await w.open();
  await using run = await startRun(host, { title: "", viewer: HUMAN }, {
    workspace: w.workspace,
    rules: { allow: { ...ANY.allow, read: [`${w.root}/source`] } },
  });
  const [landings, copies] = [[], []];
  let ended;
  run.listen(({ type }) => type === "output" && (ended = performance.now()));
  for (let round = 0; round < ROUNDS; round++) {
    w.sh("sync");
    const args = { command: `cp -r ../source new${round}; echo done` };
    const { result } = await callDirect(run, {
      process: "p1",
      origin: "direct",
      tool: "run_command",
      args,
    });
    landings.push(performance.now() - ended);
    assert.ok(w.exists(`new${round}/9/29/99.js`), result.hint);
    w.sh("sync");
    copies.push(await timed(() => w.sh(`cp -r ../source ../copy${round}`)));
  }
  return [median(landings), median(copies)];
}

async function measureHere(codex) {
  await using empty = commandWorld({}, "overlay");
  await using large = commandWorld({}, "overlay");
  fill(`${large.workspace}/d`, 100_000);
  fill(`${empty.root}/source`, 30_000);
  empty.sh("sync");
  const steps = [[], [], []];
  for (let round = 0; round < ROUNDS; round++) {
    steps[0].push(await libosStep(empty));
    steps[1].push(await libosStep(large));
    steps[2].push(await codexStep(large, codex));
  }
  const [small, ours, theirs] = steps.map(median);
  const version = empty.sh(`${codex} --version`).trim().split(" ").at(-1);
  return [
    ratioRow("A command's step among 100,000 files, against an empty workspace", ours, small, 1.5),
    ratioRow(`The same, against the sandboxed step of Codex CLI ${version}`, ours, theirs, 0.75),
    ratioRow("Landing 30,000 new files, against cp -r", ...await landingAndCopy(empty), 2),
  ];
}

/** Installs Codex CLI, and measures in a network namespace that has only loopback. */
export async function speedRows() {
  const peers = Deno.makeTempDirSync({ prefix: "libos-peers-" });
  try {
    const install = await new Deno.Command("npm", {
      args: ["install", "--silent", "--prefix", peers, "@openai/codex"],
    }).output();
    assert.ok(install.success, "Codex CLI could not be installed");
    const deno = [
      Deno.execPath(),
      "run",
      "-A",
      "--config",
      `${ROOT}/deno.json`,
      import.meta.filename,
      `${peers}/node_modules/.bin/codex`,
    ];
    const args = [
      ...Deno.uid() === 0 ? [] : ["--map-root-user"],
      "--net",
      "sh",
      "-c",
      'ip link set lo up && exec "$@"',
      "sh",
      ...deno,
    ];
    const { success, stdout } = await new Deno.Command("unshare", {
      args,
      env: DENO_ENV,
      stderr: "inherit",
    }).output();
    assert.ok(success);
    return JSON.parse(new TextDecoder().decode(stdout));
  } finally {
    Deno.removeSync(peers, { recursive: true });
  }
}

if (import.meta.main) console.log(JSON.stringify(await measureHere(Deno.args[0])));
