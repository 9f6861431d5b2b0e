import { dirname, join } from "node:path";
import { explainRun } from "../../runtime/ledger/explain.ts";
import { drive, resultOf } from "../../runtime/run/drive.ts";
import { Host } from "../../host/host.ts";
import { scriptedModel } from "../../syscalls/model/scripted.ts";
import { resumeRun, startRun } from "../../host/start.ts";

export const ROOT = join(import.meta.dirname, "..", "..");
const denoDir = Deno.env.get("DENO_DIR") ??
  (Deno.build.os === "darwin"
    ? join(Deno.env.get("HOME"), "Library/Caches/deno")
    : join(Deno.env.get("XDG_CACHE_HOME") ?? join(Deno.env.get("HOME"), ".cache"), "deno"));

/** What a Deno that a test starts needs, to use the same cache. */
export const DENO_ENV = {
  DENO_DIR: denoDir,
  DENO_NO_UPDATE_CHECK: "1",
  ...Deno.env.has("NPM_CONFIG_REGISTRY") &&
    { NPM_CONFIG_REGISTRY: Deno.env.get("NPM_CONFIG_REGISTRY") },
};

/** The arguments of Deno that start the CLI. */
export const LAUNCHER = [
  "run",
  "-A",
  "--config",
  join(ROOT, "deno.json"),
  join(ROOT, "cli/main.ts"),
];

/** A turn of a script that makes one call. */
export const call = (tool, args = {}) => ({ calls: [[tool, args]] });

/** The Tool results in a request to the model, or in the last one that a scripted model got. */
export function results(from) {
  const { messages } = from.requests?.at(-1) ?? from;
  return messages.filter(({ role }) => role === "tool").map(({ content }) => content);
}

/** Waits for something to become true, and returns it. */
export async function until(check, what = "the condition", ms = 60_000) {
  const end = Date.now() + ms;
  while (Date.now() < end) {
    const value = await check();
    if (value) return value;
    await new Promise((resolve) => setTimeout(resolve, 15));
  }
  throw new Error(`Gave up waiting for ${what}`);
}

export function hasProgram(name) {
  return (Deno.env.get("PATH") ?? "").split(":").some((folder) => {
    try {
      return Deno.statSync(join(folder, name)).isFile;
    } catch {
      return false;
    }
  });
}

/** A test that is skipped, by name, where one of these programs is not installed. */
export function testWith(programs, name, fn) {
  const missing = programs.filter((program) => !hasProgram(program));
  const skipped = missing.length ? ` (skipped: needs ${missing.join(", ")})` : "";
  Deno.test({ name: name + skipped, ignore: missing.length > 0, fn });
}

/**
 * A scratch workspace, home and store. `call`, `run` and `resume` work in this process, on a store
 * opened afresh each time; `libos` and `spawn` start the real CLI. `host` is passed to the Machine.
 */
export function world(files = {}, hostOptions = {}) {
  const root = Deno.realPathSync(Deno.makeTempDirSync({ prefix: "libos-test-" }));
  const [workspace, state, home] = ["workspace", "state", "home"].map((name) => join(root, name));
  for (const folder of [workspace, home]) Deno.mkdirSync(folder);
  const env = { PATH: Deno.env.get("PATH"), HOME: home, LIBOS_STATE: state, NO_COLOR: "1" };
  const owned = new AsyncDisposableStack();
  owned.defer(() => Deno.remove(root, { recursive: true }));

  async function driven(hold) {
    await using host = await w.open();
    await using run = await hold(host);
    const events = [];
    run.listen((event) => events.push(event));
    const summary = await drive(run);
    return { ...summary, events, reply: await resultOf(run) };
  }

  const w = {
    ...{ root, workspace, state, home, env, hostOptions },
    path: (name) => join(workspace, name),
    read: (name) => Deno.readTextFileSync(w.path(name)),
    exists(name) {
      try {
        return Boolean(Deno.lstatSync(w.path(name)));
      } catch {
        return false;
      }
    },
    write(name, content) {
      Deno.mkdirSync(dirname(w.path(name)), { recursive: true });
      const bytes = typeof content === "string" ? new TextEncoder().encode(content) : content;
      Deno.writeFileSync(w.path(name), bytes);
      return w.path(name);
    },
    /** Starts a scripted model, and makes it this world's default. */
    model(script) {
      const model = owned.use(scriptedModel(script));
      Object.assign(env, { OPENAI_BASE_URL: model.url, OPENAI_API_KEY: "test-key" });
      env.LIBOS_MODEL = "scripted";
      return model;
    },
    open: () => Host.open({ env: (name) => env[name], ...hostOptions }),
    run: (goal, options = {}) =>
      driven((host) => startRun(host, { goal }, { workspace, ...options })),
    resume: (id, options) => driven((host) => resumeRun(host, id, options)),
    /** The reply of one call, with its run's id. What would ask is denied, unless `prompt` is set. */
    async call(tool, args = {}, options = {}) {
      const all = { workspace, prompt: false, ...options };
      const done = await driven((host) => startRun(host, { tool, args }, all));
      return Object.defineProperty({ ...done.reply }, "summary", { value: done });
    },
    async command(id, command) {
      await using host = await w.open();
      return await host.command(id, command);
    },
    /** Answers the first request that a run waits on. */
    answer: (summary, answer = { verdict: "approve" }) =>
      w.command(summary.run, { type: "answer", request: summary.requests[0].id, answer }),
    async explain(id) {
      await using host = await w.open();
      return await explainRun(host.store, id);
    },
    spawn(args, options = {}) {
      const child = new Deno.Command(Deno.execPath(), {
        args: [...LAUNCHER, ...args],
        cwd: workspace,
        clearEnv: true,
        ...{ stdin: "null", stdout: "piped", stderr: "piped" },
        ...options,
        env: { ...DENO_ENV, ...env, ...options.env },
      }).spawn();
      let ended = false;
      const status = child.status.then(() => ended = true);
      owned.defer(async () => {
        if (!ended) child.kill("SIGKILL");
        await status;
      });
      return child;
    },
    async libos(...args) {
      const { code, ...output } = await w.spawn(args).output();
      const [stdout, stderr] = [output.stdout, output.stderr].map((b) =>
        new TextDecoder().decode(b)
      );
      return { code, stdout, stderr, json: () => JSON.parse(stdout) };
    },
    [Symbol.asyncDispose]: () => owned.disposeAsync(),
  };
  for (const [name, content] of Object.entries(files)) w.write(name, content);
  return w;
}

/** A script for several processes: each follows the list named by the last message that it was given. */
export function byGoal(scripts) {
  return (request) => {
    const at = request.messages.findLastIndex(({ role, content }) =>
      role === "user" && Object.keys(scripts).some((goal) => content.startsWith(goal))
    );
    const goal = Object.keys(scripts).find((name) => request.messages[at].content.startsWith(name));
    const turn =
      scripts[goal][request.messages.slice(at).filter(({ role }) => role === "assistant").length];
    return (typeof turn === "function" ? turn(request) : turn) ?? results(request).at(-1);
  };
}

/** The processes that are alive and have this text in their command line. */
export function processesWith(text) {
  return [...Deno.readDirSync("/proc")].map(({ name }) => Number(name)).filter((pid) => {
    try {
      return Deno.readTextFileSync(`/proc/${pid}/cmdline`).includes(text);
    } catch {
      return false;
    }
  });
}
