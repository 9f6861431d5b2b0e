// What can be tried of JSR and `deno compile` with no internet. A loopback server stands in for JSR,
// and /bin/true for the base binary that `deno compile` downloads, so no compiled binary is run.
import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { createHash } from "node:crypto";
import { existsSync, readdirSync } from "node:fs";
import { binaryCommand } from "../syscalls/kit/deno.ts";
import { call, DENO_ENV, results, ROOT, world } from "../tests/support/world.js";

await using w = world({
  "package.json": '{ "dependencies": { "absent": "1" } }',
  "a.txt": "hello\n",
});
const published = `${w.root}/published`;

async function deno(args, { input = "", ...options } = {}) {
  const child = new Deno.Command(Deno.execPath(), {
    args,
    cwd: ROOT,
    stdin: "piped",
    stdout: "piped",
    stderr: "piped",
    signal: AbortSignal.timeout(240_000),
    ...options,
    env: { ...DENO_ENV, NO_COLOR: "1", ...options.env },
  }).spawn();
  await ReadableStream.from([new TextEncoder().encode(input)]).pipeTo(child.stdin);
  const { code, stdout, stderr } = await child.output();
  const said = new TextDecoder().decode(stdout) + new TextDecoder().decode(stderr);
  assert.equal(code, 0, said);
  return said;
}

function versionMeta() {
  const files = readdirSync(published, { recursive: true })
    .filter((path) => Deno.statSync(`${published}/${path}`).isFile);
  const manifest = files.map((path) => {
    const bytes = Deno.readFileSync(`${published}/${path}`);
    const checksum = `sha256-${createHash("sha256").update(bytes).digest("hex")}`;
    return [`/${path}`, { size: bytes.length, checksum }];
  });
  const { exports } = JSON.parse(Deno.readTextFileSync(`${published}/deno.json`));
  return { manifest: Object.fromEntries(manifest), exports };
}

const { version } = JSON.parse(Deno.readTextFileSync(`${ROOT}/deno.json`));
await using registry = Deno.serve(
  { hostname: "127.0.0.1", port: 0, onListen() {} },
  async (request) => {
    const path = new URL(request.url).pathname;
    if (request.method === "POST") {
      Deno.mkdirSync(published);
      execFileSync("tar", ["-xzf", "-", "-C", published], {
        input: await request.bytes(),
        stdio: "pipe",
      });
      return Response.json({ id: "1", status: "success", error: null });
    }
    if (path.startsWith("/api/")) {
      return Response.json({}, {
        status: path.includes("/versions/") ? 404 : 200,
      });
    }
    if (path.endsWith("_meta.json")) return Response.json(versionMeta());
    if (path.endsWith("/meta.json")) return Response.json({ versions: { [version]: {} } });
    const file = published + path.replace(`/@libos/cli/${version}`, "");
    return existsSync(file)
      ? new Response(Deno.readFileSync(file))
      : new Response(null, { status: 404 });
  },
);
const env = { JSR_URL: `http://127.0.0.1:${registry.addr.port}/` };

await deno(["task", "publish", "--token", "stand-in", "--no-provenance"], { env });
assert.throws(() => execFileSync("grep", ["-rqE", 'with \\{ *type: "text"', published]), {
  status: 1,
});
const tool = {
  name: "double",
  description: "Double a number.",
  source: "export const run = ({ n }) => n * 2;",
  tests: [{ args: { n: 1 }, expect: 2 }],
};
const model = w.model([
  call("read_file", { path: "a.txt" }),
  call("activate_skill", { name: "tools" }),
  call("create_tool", tool),
  call("double", { n: 617 }),
  "done",
]);
const there = { cwd: w.workspace, env: { ...w.env, ...env } };
await deno(["run", "-A", "--no-config", "jsr:@libos/cli", "run", "go"], there);
assert.match(results(model).join("\n"), /hello[^]*1234/);
assert.deepEqual(readdirSync(w.workspace).sort(), ["a.txt", "package.json"]);
assert.match(await deno(["run", "-A", "jsr:@libos/cli", "runs"], there), /succeeded/);
console.log("JSR, on a stand-in: ok");

const binary = `${w.root}/libos`;
await deno(["task", "compile", "--output", binary], { env: { DENORT_BIN: "/bin/true" } });
for (
  const text of [
    "function runFenced",
    "function doctor",
    "function serveMcp",
    "function freshInstance",
  ]
) {
  execFileSync("grep", ["-qaF", text, binary]);
}
const guest = import.meta.resolve("../wasm-tools/guest/main.ts");
const [, ...words] = binaryCommand("libos", guest, ["--ignore-env"]);
const job = JSON.stringify({ script: "return () => 6 * 7", args: {} });
const entry = ["run", "-A", "--no-prompt", "cli/binary/main.ts"];
assert.match(await deno([...entry, ...words], { input: `${job}\n` }), /"result":42/);
assert.match(await deno([...entry, "--version"]), /^\d+\.\d+/);
console.log("deno compile, up to the base binary: ok");
