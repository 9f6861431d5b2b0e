// What install-check asks of an installed libos: COMMAND [HOME], or --library PROJECT.
import assert from "node:assert/strict";
import { joinWords } from "../runtime/authority/resource.ts";
import { sha256 } from "../runtime/digest.ts";
import { call, DENO_ENV, results, ROOT, world } from "../tests/support/world.js";

async function output(command, args, options) {
  const { code, stdout, stderr } = await new Deno.Command(command, {
    args,
    signal: AbortSignal.timeout(120_000),
    ...options,
  }).output();
  const [out, err] = [stdout, stderr].map((bytes) => new TextDecoder().decode(bytes));
  return { code, out, all: out + err };
}

/** With a `home` of its own, the command finds no cache, and no Deno or Node on its `PATH`. */
async function useCommand(command, home) {
  await using w = world({
    "a.txt": "a needle\n",
    // A workspace's own config must have no say.
    "deno.json": '{ "imports": { "zod": "./absent.js", "node:path": "./absent.js" } }',
    "package.json": '{ "dependencies": { "absent": "1" } }',
  });
  const config = `${w.home}/config.json`;
  const source = `export default ({ defineSyscall, z }) => ({ syscalls: [defineSyscall({
    name: "greet", description: "Greet.", perform: ({ to }) => "hello " + to,
    input: z.object({ to: z.email().describe("Whom to greet.") }),
  })] });`;
  Deno.writeTextFileSync(`${w.home}/greet.js`, source);
  const modules = [{ builtin: "pty" }, { path: `${w.home}/greet.js`, sha256: sha256(source) }];
  Deno.writeTextFileSync(config, JSON.stringify({ modules }));
  const tool = {
    name: "double",
    description: "Double a number.",
    source: "export function run({ n }: { n: number }) { return n * 2; }",
    tests: [{ args: { n: 1 }, expect: 2 }],
  };
  const model = w.model([
    call("run_command", { command: "echo made > made.txt; expr 6 \\* 7" }),
    call("search_files", { pattern: "needle" }),
    call("activate_skill", { name: "tools" }),
    call("create_tool", tool),
    call("double", { n: 617 }),
    call("greet", { to: "nobody" }),
    call("greet", { to: "a@b.example" }),
    call("activate_skill", { name: "pty" }),
    call("pty_open", { command: "echo in a terminal" }),
    (request) =>
      call("pty_read", { id: JSON.parse(results(request).at(-1)).id, until: "terminal" }),
    "done",
  ]);
  const env = { ...w.env, ...home ? { HOME: home, PATH: "/usr/bin:/bin" } : DENO_ENV };
  const libos = (...args) => output(command, args, { cwd: w.workspace, env, clearEnv: true });
  const rules = ["--allow-write", ".", "--allow-run", "*", "--no-prompt"];

  const ran = await libos("run", "go", "--config", config, "--allow-tool", "greet", ...rules);
  assert.equal(ran.code, 0, ran.all);
  assert.match(results(model).join("\n"), /42[^]*a\.txt[^]*create_tool[^]*1234/, ran.all);
  assert.match(results(model).join("\n"), /to: .*email[^]*hello a@b/);
  assert.match(JSON.stringify(model.requests.at(-1).tools), /Whom to greet/);
  assert.equal(w.read("made.txt"), "made\n");
  assert.match(results(model).at(-1), /in a terminal/);
  const wrap = joinWords([command, "wrap", ...rules, "--", "sh", "-c", "tty >>made.txt"]);
  const options = { cwd: w.workspace, env, clearEnv: true };
  const wrapped = await output("script", ["-qec", wrap, "/dev/null"], options);
  assert.match(w.read("made.txt"), /^made\n\/dev\/(pts|console|tty)/, wrapped.all);
  assert.match((await libos("demo")).out, /the secret never reached the model/);
  assert.equal((await libos("audit", "verify")).code, 0);
  await useConsole(command, options);
  const files = [...Deno.readDirSync(w.workspace)].map(({ name }) => name).sort();
  assert.deepEqual(files, ["a.txt", "deno.json", "made.txt", "package.json"]);
}

async function useConsole(command, options) {
  const args = ["serve", "--port", "0"];
  await using server = new Deno.Command(command, { args, stdout: "piped", ...options }).spawn();
  const { value } = await server.stdout.pipeThrough(new TextDecoderStream()).getReader().read();
  const { url } = JSON.parse(value.split("\n")[0]);
  assert.match(await (await fetch(url)).text(), /main\.js/);
  assert.ok((await (await fetch(`${url}/main.js`)).text()).length > 1000);
}

async function useLibrary(project) {
  await using w = world();
  const model = w.model([call("refund", { cents: 500 }), "Done."]);
  const [, example] = /^```[jt]s\n([^]*?)^```/m.exec(Deno.readTextFileSync(`${ROOT}/README.md`));
  const deno = (...args) =>
    output(Deno.execPath(), args, { cwd: project, env: { ...DENO_ENV, ...w.env } });
  Deno.writeTextFileSync(`${project}/example.ts`, example);
  const checked = await deno("check", "--all", "example.ts");
  assert.equal(checked.code, 0, checked.all);
  const ran = await deno("run", "-A", "example.ts");
  assert.deepEqual([ran.out, results(model)], ["Done.\nsucceeded\n", ["Paid 500 cents."]], ran.all);

  // Types that had decayed to `any` would let these through.
  const mistakes = example.replace("${cents}", "${cents.length}").replace(".status", ".stauts");
  Deno.writeTextFileSync(`${project}/mistakes.ts`, mistakes);
  assert.match((await deno("check", "mistakes.ts")).all, /'length' does not exist[^]*'stauts'/);
}

const [first, second] = Deno.args;
await (first === "--library" ? useLibrary(second) : useCommand(first, second));
