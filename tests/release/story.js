// The runs in the stores that the release wrote. make.js starts them, and the test takes them on.
import { byGoal, call, DENO_ENV } from "../support/world.js";

export const RELEASE = "150725c";

/** A stored run names its workspace, under a signature, so each store has a fixed place. */
export const placeOf = (store) => `/tmp/libos-release-${store}`;
export const fixtureOf = (store) => new URL(`${store}.json.gz`, import.meta.url);

export const FILES = {
  "edited.txt": "old line\n",
  "deleted.txt": "keep me\n",
  "log.sh": "echo once >> approved.log\n",
  "pay.csv": "ada,4200\n",
};

const COPY = {
  name: "copy",
  description: "Copy a file.",
  source: `export async function run({ from, to }, libos) {
    const { content } = await libos.syscall("read_file", { path: from });
    await libos.syscall("write_file", { path: to, content });
    return content.length;
  }`,
  tests: [{
    args: { from: "a", to: "b" },
    syscalls: { read_file: { content: "ab" }, write_file: {} },
    expect: 2,
  }],
};
const makeCopy = [call("activate_skill", { name: "tools" }), call("create_tool", COPY)];
const write = (path) => call("write_file", { path, content: `${path}\n` });
const command = (line) => call("run_command", { command: line });

export const SCRIPT = byGoal({
  finished: [
    write("made/new.txt"),
    call("edit_file", { path: "edited.txt", old: "old", new: "new" }),
    call("delete_file", { path: "deleted.txt" }),
    command("echo from a command"),
    ...makeCopy,
    call("activate_skill", { name: "checkpoints" }),
    call("create_checkpoint", { name: "halfway" }),
    call("activate_skill", { name: "processes" }),
    call("spawn_process", { goal: "child", wait: true }),
    "All done.",
  ],
  child: ["The child is done."],
  "use your Tool": [call("copy", { from: "edited.txt", to: "copied.txt" })],
  labelled: [...makeCopy, call("copy", { from: "pay.csv", to: "derived.txt" }), "Copied."],
  parkedWrite: [write("approved.txt"), "Written."],
  parkedCommand: [command("sh log.sh"), "Ran."],
  parkedRedirection: [command("echo once >> redirected.log"), "Ran."],
  parkedQuestion: [call("ask_human", { question: "Which colour?" })],
  killedCommand: [command("echo once >> killed.log; sleep 600"), "Went on."],
  killedModel: [write("before-kill.txt"), write("after-kill.txt"), "Both."],
});

/** Starts the CLI of a checkout on the store at `place`. */
export function launcher(checkout, place, state, model) {
  const spawn = (...args) =>
    new Deno.Command(Deno.execPath(), {
      args: ["run", "-A", "-q", "-c", `${checkout}/deno.json`, `${checkout}/cli/main.ts`, ...args],
      cwd: `${place}/workspace`,
      clearEnv: true,
      env: {
        ...DENO_ENV,
        PATH: "/usr/local/bin:/usr/bin:/bin",
        HOME: `${place}/home`,
        XDG_STATE_HOME: `${place}/state`,
        ...state && { LIBOS_STATE: state },
        OPENAI_BASE_URL: model.url,
        OPENAI_API_KEY: "test-key",
        LIBOS_MODEL: "scripted",
        NO_COLOR: "1",
      },
      stdin: "null",
      stdout: "piped",
      stderr: "piped",
    }).spawn();
  async function libos(...args) {
    const { code, stdout, stderr } = await spawn(...args).output();
    const [out, err] = [stdout, stderr].map((bytes) => new TextDecoder().decode(bytes));
    return { code, all: out + err, json: () => JSON.parse(out) };
  }
  return { spawn, libos };
}

/** Holds a store's place, empty, against another test run on this machine. */
export async function claim(place) {
  const lock = await Deno.open(`${place}.lock`, { create: true, write: true });
  await lock.lock(true);
  await Deno.remove(place, { recursive: true }).catch(() => {});
  for (const name of ["workspace", "home"]) Deno.mkdirSync(`${place}/${name}`, { recursive: true });
  return {
    async [Symbol.asyncDispose]() {
      await Deno.remove(place, { recursive: true });
      lock.close();
    },
  };
}
