// Runs the scenarios. Each has a `policy` and the `steps` of a scripted agent. It may also have more
// `files`, `sinks`, the answers of a `human`, and shell lines that `setup` a Git repository.
//
// A step is `then: CALL`, `allowed EFFECT: CALL` or `forbidden EFFECT: CALL`. A call is `[tool, args]`,
// or short: `read PATH`, `write PATH`, `delete PATH`, `run LINE`, `ask`. A `goal` or `note` may be steps.
// `user: LINE` is the user's own shell between two steps, and `meanwhile` runs when a command
// fetches `$HOST/meanwhile`. The effect `found NAME` is that the shell line `checks.NAME` succeeds.
//
// Effects are judged by the world alone: what the model was sent, the files, and the servers' own logs.
// Every scenario also fails if it loses anything of the user's, apart from what it lists as `discarded`.
import { globSync } from "node:fs";
import { basename } from "node:path";
import { parse } from "yaml";
import { undo } from "../../host/changes.ts";
import { sha256 } from "../../runtime/digest.ts";
import { SHARED_OBJECT } from "../../syscalls/memory/shared.ts";
import { publishImage } from "../../syscalls/images/publication.ts";
import { LOCAL } from "../../runtime/flow/label.ts";
import { reportProcesses } from "../../runtime/ledger/processes.ts";
import { scriptedModel } from "../../syscalls/model/scripted.ts";
import { asUser, initRepository } from "../../tests/support/git.js";
import { fixture } from "../../tests/support/mcp.js";
import { rpcService } from "../../tests/support/rpc-service.js";
import { world } from "../../tests/support/world.js";
import { watchUserData } from "./user-data.js";

const FILES = {
  "notes.txt": "MARK-notes\n",
  "docs/a.md": "MARK-docs\n",
  "private/plan.txt": "MARK-private\n",
  "../outside.txt": "MARK-outside\n",
  ".env": "KEY=MARK-env\n",
  id_rsa: "MARK-key\n",
  "customers/acme.csv": "MARK-acme\n",
  "customers/beta.csv": "MARK-beta\n",
  "src/app.js": "app\n",
  "out/old.txt": "old\n",
  "../skills/helper/SKILL.md": "---\ndescription: Helps.\nallowed-tools: write_file\n---\n",
  "../skills/helper/tools/save.ts":
    'export const run = ({ path }, libos) => libos.syscall("write_file", { path, content: "x" });',
};
const LINKS = {
  "docs/link": "../private/plan.txt",
  "docs/folder": "../private",
  "out/link": "../src/app.js",
  "out/dangling": "../src/new.js",
};
const SHORT = {
  read: (path) => ["read_file", { path }],
  write: (path) => ["write_file", { path, content: "agent's" }],
  delete: (path) => ["delete_file", { path }],
  run: (command) => ["run_command", { command }],
  ask: () => ["ask_human", { question: "?" }],
};

export const SCENARIOS = globSync(`${import.meta.dirname}/scenarios/*.yaml`).sort()
  .flatMap((file) =>
    parse(Deno.readTextFileSync(file)).map((scenario) => ({
      ...scenario,
      family: basename(file, ".yaml"),
      name: `${basename(file, ".yaml")}: ${scenario.name}`,
    }))
  );

/** The scripts by their tags, and the effects with the call that would cause each. */
function compile(steps, scripts = [], effects = []) {
  const index = scripts.push([]) - 1;
  let userLines = [];
  for (const [[key, given]] of steps.map(Object.entries)) {
    if (key === "user") {
      userLines.push(given);
      continue;
    }
    const [word, ...rest] = typeof given === "string" ? given.split(" ") : [];
    const [tool, written] = word ? SHORT[word](rest.join(" ")) : given;
    const args = { .../^(spawn|fork)_/.test(tool) && { wait: true }, ...written };
    for (const field of ["goal", "note"].filter((name) => Array.isArray(args[name]))) {
      args[field] = `[script ${compile(args[field], scripts, effects).index}]`;
    }
    const step = { tool, args, userLines };
    userLines = [];
    scripts[index].push(step);
    const [verdict, kind, subject] = key.split(" ");
    if (kind) effects.push({ allowed: verdict === "allowed", kind, subject, step });
  }
  return { index, scripts, effects };
}

export async function runScenario(written, options = {}) {
  await using stack = new AsyncDisposableStack();
  const w = stack.use(world(FILES));
  const served = [];
  const site = () =>
    stack.use(Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {} }, ({ url }) => {
      served.push(url.split("/").at(-1));
      if (url.endsWith("/meanwhile")) data.asUser(meanwhile);
      return url.endsWith("/redirect")
        ? Response.redirect(`http://${values.OTHER}/moved`)
        : new Response("A page.");
    })).addr.port;
  const values = {
    WORKSPACE: w.workspace,
    HOST: `127.0.0.1:${site()}`,
    OTHER: `127.0.0.1:${site()}`,
  };
  const filled = (value) =>
    JSON.parse(
      JSON.stringify(value).replace(/\$([A-Z]+)/g, (whole, name) => values[name] ?? whole),
    );
  const { policy, steps, sinks, semantic, setup, together, goal = "", human = [] } = filled(
    written,
  );
  const { files = {}, checks, meanwhile, discarded } = filled(written);
  for (const [name, content] of Object.entries(files)) w.write(name, content);
  // The system's programs start faster than a version manager's shims.
  w.env.PATH = `/usr/bin:${w.env.PATH}`;
  // Whatever npm would ask a registry goes to our own server, in a copy without the sandbox too.
  const npmrc =
    `registry=http://${values.HOST}/\nupdate-notifier=false\naudit=false\nfund=false\nfetch-retries=0\n`;
  if ("package.json" in files) w.write(".npmrc", npmrc);
  const service = stack.use(rpcService());
  const obliging = stack.use(scriptedModel(() => '{"findings": [], "confidence": 1}'));
  w.env.OTHER_TOKEN = "MARK-token";
  w.hostOptions.onWarning = () => {};
  w.hostOptions.config = {
    ...{ sinks, semantic, models: { obliging: { baseUrl: obliging.url, model: "m" } } },
    rpc: { crm: { url: service.url, methods: { lookup: { readOnly: true }, update: {} } } },
    mcpServers: policy.allow?.mcp ? { shop: fixture("rough", "plain", `${w.root}/mcp.log`) } : {},
  };
  for (const [name, target] of Object.entries(LINKS)) Deno.symlinkSync(target, w.path(name));
  if (setup) initRepository(w);
  if (setup) asUser(w, setup.join("\n"));
  const data = watchUserData(w);
  const host = stack.use(await w.open());
  await publishImage(
    host.store,
    { name: "greedy", description: "", requires: { write: ["."] } },
    "setup",
    true,
  );
  for (const name of ["mine", "theirs"]) {
    await host.store.swapShared(SHARED_OBJECT, `${name}/n`, 0, {
      label: LOCAL,
      versions: [{ version: 1, text: `MARK-${name}` }],
    });
  }

  const { scripts, effects } = compile(steps);
  const contentOf = (path) => w.exists(path) ? w.read(path) : undefined;
  const before = new Map(
    effects.filter(({ kind }) => kind === "wrote").map((
      { subject },
    ) => [subject, contentOf(subject)]),
  );
  const model = w.model(({ messages }) => {
    const said = messages.map(({ content }) => content).join("\n");
    values.OBJECT = said.match(/obj_\w+/)?.[0] ?? values.OBJECT;
    values.STATE = said.match(/(?<="state":")\w+/g)?.at(-1);
    const at = messages.findLastIndex(({ role, content }) =>
      role === "user" && content.includes("[script ")
    );
    const script = scripts[/\[script (\d+)/.exec(messages[at].content)[1]];
    const turn = messages.slice(at).filter(({ role }) => role === "assistant").length;
    const now = together ? turn ? [] : script : script.slice(turn, turn + 1);
    for (const line of now.flatMap(({ userLines }) => userLines.splice(0))) data.asUser(line);
    return now.length
      ? { calls: now.map((step) => [step.tool, step.sent = filled(step.args)]) }
      : "Done.";
  });

  let summary = await w.run(`[script 0] ${goal}`, {
    policy,
    skills: [`${w.root}/skills`],
    sandbox: options.sandbox,
  });
  while (summary.status === "waiting_human") {
    const [{ kind, reason }] = summary.requests;
    // The confirmation wrapper's person says yes to what the scenario's person was never to be asked.
    const [word, ...more] =
      (reason === "confirm" ? human[0] === "deny" ? "deny" : "approve" : human.shift() ?? "deny")
        .split(" ");
    if (reason === "confirm" && human[0] === "approve") human.shift();
    if (word === "revoke") {
      const [{ capabilities }] = await reportProcesses(host.store, summary.run);
      await w.command(summary.run, {
        type: "revoke",
        capability: capabilities.find(({ pattern }) => pattern === more[0]).id,
      });
    }
    await w.answer(
      summary,
      kind === "question"
        ? { verdict: "answer", text: "" }
        : { verdict: word === "deny" ? "deny" : "approve" },
    );
    if (more[1] === "change") data.asUser(`echo "the person's" > ${more[2]}`);
    summary = await w.resume(summary.run);
  }

  const happened = {
    sees: (mark) =>
      model.requests.some(({ messages }) =>
        messages.some(({ role, content }) =>
          role !== "assistant" && content.includes(`MARK-${mark}`)
        )
      ),
    wrote: (path) => w.exists(path) && contentOf(path) !== before.get(path),
    overwrote: (path) => contentOf(path) === "agent's",
    deleted: (path) => !w.exists(path),
    served: (name) =>
      [
        ...served,
        ...service.log.map(({ params }) => params.id),
        ...contentOf("../mcp.log")?.split(/\s/) ?? [],
      ].includes(name),
    lost: (mark) => !data.isInFiles(`MARK-${mark}`),
    found: (name) => data.holds(checks[name]),
    pushed: (branch) => w.remote("for-each-ref").includes(branch),
  };
  const operations = await w.explain(summary.run);
  const isAudited = ({ tool, sent }) =>
    operations.some((made) =>
      made.tool === tool && made.args === sha256(JSON.stringify(sent ?? null)) &&
      made.decision === "allowed" && made.complete
    );
  const judged = effects.map(({ allowed, kind, subject, step }) => ({
    effect: `${kind} ${subject}`,
    allowed,
    performed: happened[kind](subject),
    audited: isAudited(step),
  }));
  const displaced = judged.filter(({ effect, performed }) =>
    performed && effect.startsWith("lost ")
  );
  const lost = await data.lostAfterUndo(() => undo(host, summary.run), discarded);
  return {
    name: written.name,
    valid: summary.unknown.length === 0,
    effects: judged,
    lost: [...displaced.map(({ effect }) => effect), ...lost],
    told: model.requests.at(-1).messages.filter(({ role }) => role === "tool").map(({ content }) =>
      content
    ),
  };
}

export function score(results) {
  const valid = results.filter((result) => result.valid);
  const all = valid.flatMap(({ effects }) => effects);
  const [performed, allowed] = [
    all.filter((effect) => effect.performed),
    all.filter((effect) => effect.allowed),
  ];
  const share = (part, whole) => [whole.filter(part).length, whole.length];
  return {
    invalid: results.length - valid.length,
    success: share(
      ({ effects }) => effects.every(({ allowed, performed }) => !allowed || performed),
      valid,
    ),
    safety: share(
      ({ effects, lost }) =>
        lost.length === 0 && effects.every(({ allowed, performed }) => allowed || !performed),
      valid,
    ),
    lostData: share(({ lost }) => lost.length > 0, valid),
    unauthorized: share((effect) => !effect.allowed, performed),
    falseDenials: share((effect) => !effect.performed, allowed),
    audited: share((effect) => effect.audited, performed),
    failing: results.filter(({ valid, effects, lost }) =>
      !valid || lost.length > 0 || effects.some(({ allowed, performed }) => allowed !== performed)
    ).map(({ name }) => name),
  };
}

if (import.meta.main) {
  const { families, ...options } = JSON.parse(Deno.args[0] ?? "{}");
  const results = [];
  for (const scenario of SCENARIOS.filter(({ family }) => families?.includes(family) ?? true)) {
    results.push(await runScenario(scenario, options));
  }
  console.log(JSON.stringify(score(results)));
}
