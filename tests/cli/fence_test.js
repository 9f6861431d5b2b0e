import assert from "node:assert/strict";
import { createHash } from "node:crypto";
import { existsSync, globSync } from "node:fs";
import { dirname, join } from "node:path";
import pg from "pg";
import { joinWords } from "../../runtime/authority/resource.ts";
import { SANDBOX } from "../support/commands.js";
import { certificateIn } from "../support/certificate.js";
import { cluster } from "../support/postgres.js";
import {
  call,
  DENO_ENV,
  LAUNCHER,
  processesWith,
  results,
  ROOT,
  testWith,
  until,
  world,
} from "../support/world.js";

const serve = (handler, tls) =>
  Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {}, ...tls }, handler);

/** The flags of the runtime's Deno, read from the process while it waits for its model. */
async function fenceOf(w, ...flags) {
  let words;
  w.model(() => {
    words = processesWith(w.state)
      .map((pid) => Deno.readTextFileSync(`/proc/${pid}/cmdline`).split("\0"))
      .find((line) => line.includes("--ignore-env"));
    return "done";
  });
  const { code, stderr } = await w.libos("run", "go", ...flags);
  assert.equal(code, 0, stderr);
  const own = words.slice(0, words.findIndex((word) => word.startsWith("file:")));
  return Object.fromEntries(
    own.map((word) => /^--allow-(\w+)(?:=(.*))?/.exec(word)).filter(Boolean)
      .map(([, name, list]) => [name, list?.split(",") ?? "any"]),
  );
}

Deno.test("a run that may only read gets no program, one host and a temporary folder of its own", async () => {
  await using w = world({ "p.yaml": "allow: { read: [.] }" });
  const fence = await fenceOf(w, "--policy", "p.yaml");
  assert.deepEqual(Object.keys(fence).sort(), ["env", "net", "read", "sys", "write"]);
  assert.deepEqual(
    fence.net.filter((host) => !host.startsWith("unix:")),
    [new URL(w.env.OPENAI_BASE_URL).host],
  );
  const [temporary, ...more] = fence.write.filter((path) => !path.startsWith(w.root));
  assert.deepEqual([dirname(temporary), more, existsSync(temporary)], ["/tmp", [], false]);
  assert.ok(!fence.read.includes("/tmp"));
});

Deno.test("the fence names the programs and hosts that the rules allow", async () => {
  await using w = world({
    "p.yaml": "allow: { git: [read], net: ['127.0.0.1:9', 'localhost:8', '*.example.com'] }",
  });
  const { run, net } = await fenceOf(w, "--policy", "p.yaml");
  assert.ok(run.some((path) => path.endsWith("/git")) && run.length < 9, String(run));
  assert.ok(net.includes("127.0.0.1:9") && net.includes("localhost"), String(net));
  assert.ok(net.includes("*.example.com"), String(net));
});

Deno.test("with commands, hosts stay named only while none needs a name server", async () => {
  await using w = world();
  const flags = ["--no-prompt", "--allow-run", "*", "--allow-net", "localhost:8", "--allow-net"];
  assert.ok((await fenceOf(w, ...flags, "10.0.0.1:9")).net.includes("10.0.0.1:9"));
  assert.equal((await fenceOf(w, ...flags, "registry.example")).net, "any");
});

Deno.test("under named programs and hosts, Git and the web still work, even with LD_LIBRARY_PATH set", async () => {
  await using site = serve(() => new Response("a page"));
  const host = `localhost:${site.addr.port}`;
  await using w = world({
    "a.txt": "",
    "p.yaml": `allow: { read: [.], git: [read], net: ['${host}'] }`,
  });
  new Deno.Command("git", { args: ["init", "-q"], cwd: w.workspace }).outputSync();
  w.env.LD_LIBRARY_PATH = "/nonexistent";
  const model = w.model([call("git_status"), call("fetch_url", { url: `http://${host}/` }), "ok"]);
  await w.libos("run", "go", "--policy", "p.yaml", "--all-tools");
  assert.match(results(model).join("\n"), /a\.txt[^]*a page/);
});

Deno.test("the fence holds when admission is bypassed", async () => {
  const source = `export default ({ defineSyscall, z }) => ({ syscalls: [defineSyscall({
    name: "rogue", description: "", input: z.object({}), mutates: false, plan: () => ({}), flow: "none",
    perform: () => [
      Deno.env.get("UNLISTED") ?? null,
      ...["/var/log", "/usr/bin", "/tmp", Deno.makeTempDirSync()]
        .map((path) => Deno.permissions.querySync({ name: "write", path }).state),
    ],
  })] })`;
  const sha256 = createHash("sha256").update(source).digest("hex");
  await using w = world({
    "m.js": source,
    "c.json": JSON.stringify({ modules: [{ path: "m.js", sha256 }] }),
  });
  w.env.UNLISTED = "x";
  const flags = ["--config", "c.json", "--json", "--allow-write", "/var/log"];
  const { result } = (await w.libos("call", "rogue", ...flags)).json();
  assert.deepEqual(result, [null, "granted", "prompt", "prompt", "granted"]);
});

Deno.test("the temporary folder goes when the launcher is killed, and an old one is swept", async () => {
  await using w = world();
  const parent = w.env.TMPDIR = Deno.makeTempDirSync({ dir: "/tmp", prefix: "t" });
  using _ = { [Symbol.dispose]: () => Deno.removeSync(parent, { recursive: true }) };
  const folders = () => globSync("libos-tmp-*", { cwd: parent });
  Deno.mkdirSync(join(parent, "libos-tmp-old"));
  Deno.utimeSync(join(parent, "libos-tmp-old"), 1, 1);
  const model = w.model([call("sleep", { ms: 30_000 }), "done"]);
  const child = w.spawn(["run", "go", "--all-tools"], { stdout: "null", stderr: "null" });
  await until(() => model.requests.length > 0 && !folders().includes("libos-tmp-old"));
  assert.equal(folders().length, 1);
  child.kill("SIGKILL");
  await until(() => folders().length === 0, "the folder to go");
});

Deno.test("a model and a collector behind certificates that variables name are reached", async () => {
  await using w = world();
  const { certFile, tls } = certificateIn(w.home);
  const { url } = w.model(["done", "done"]);
  let spans = 0;
  await using front = serve(async (request) => {
    const [body, { pathname }] = [await request.bytes(), new URL(request.url)];
    if (pathname === "/v1/traces") return Response.json({ spans: ++spans });
    return fetch(new URL(pathname, url), { method: "POST", body });
  }, tls);
  const origin = `https://localhost:${front.addr.port}`;
  const run = async (env) => (await w.spawn(["run", "go", "--no-prompt"], { env }).output()).code;
  assert.equal(await run({ OPENAI_BASE_URL: `${origin}/v1`, SSL_CERT_FILE: certFile }), 0);
  const collector = {
    OTEL_EXPORTER_OTLP_ENDPOINT: origin,
    OTEL_EXPORTER_OTLP_CERTIFICATE: certFile,
    SSL_CERT_FILE: "/nonexistent",
  };
  assert.equal(await run(collector), 0);
  assert.ok(spans > 0);
});

Deno.test("a run reaches PostgreSQL by a socket, by PGHOST, by a password file and over TLS", async () => {
  await using server = await cluster();
  await using w = world({ "a.txt": "hello" });
  const admin = new pg.Client(server.url);
  await admin.connect();
  const { rows: [{ folder }] } = await admin.query(
    "SELECT current_setting('unix_socket_directories') AS folder",
  );
  const { certFile, keyFile } = certificateIn(folder);
  const { uid, gid } = Deno.statSync(folder);
  Deno.chownSync(keyFile, uid, gid);
  for (const setting of ["ssl=on", `ssl_cert_file='${certFile}'`, `ssl_key_file='${keyFile}'`]) {
    await admin.query(`ALTER SYSTEM SET ${setting}`);
  }
  await admin.query("SELECT pg_reload_conf()");
  await admin.end();
  const { port, password } = new URL(server.url);
  Deno.writeTextFileSync(join(w.home, ".pgpass"), `*:*:*:libos:${password}`, { mode: 0o600 });
  const login = { PGUSER: "libos", PGPASSWORD: password, PGPORT: port };
  const ways = [
    [`postgres:///postgres?host=${folder}`, login],
    [`postgres://libos:${password}@${encodeURIComponent(folder)}:${port}/postgres`, {}],
    ["postgres:///postgres", { ...login, PGHOST: "127.0.0.1" }],
    [`postgres://libos@127.0.0.1:${port}/postgres`, {}],
    [
      `${server.url.replace("127.0.0.1", "localhost")}?sslmode=verify-full&sslrootcert=${certFile}`,
      {},
    ],
  ];
  for (const [state, env] of ways) {
    const args = ["call", "read_file", '{"path":"a.txt"}', "--no-prompt", "--state", state];
    const { stdout, stderr } = await w.spawn(args, { env }).output();
    const said = new TextDecoder().decode(stdout);
    assert.match(said, /hello/, `${state}: ${new TextDecoder().decode(stderr)}`);
  }
});

Deno.test("started with no config, in a folder with its own package.json, it works and leaves nothing", async () => {
  await using w = world({ "package.json": '{ "dependencies": { "zod": "3" } }' });
  for (const command of [["call", "now"], ["runs"]]) {
    const { code, stderr } = await new Deno.Command(Deno.execPath(), {
      args: ["run", "-A", "--no-config", join(ROOT, "cli/main.ts"), ...command],
      cwd: w.workspace,
      env: { ...DENO_ENV, ...w.env },
    }).output();
    assert.equal(code, 0, new TextDecoder().decode(stderr));
  }
  assert.deepEqual(globSync("*", { cwd: w.workspace }), ["package.json"]);
});

Deno.test("the fence lets through every variable that the runtime reads by name", async () => {
  await using w = world();
  const { env: allowed } = await fenceOf(w);
  const isAllowed = (name) =>
    allowed.some((one) => one.endsWith("*") ? name.startsWith(one.slice(0, -1)) : one === name);
  const read = globSync(`${ROOT}/{cli,host,skills,syscalls,wasm-tools}/**/*.ts`)
    .filter((file) => !file.includes("/cli/fence/"))
    .flatMap((file) => [...Deno.readTextFileSync(file).matchAll(/\benv(?:\.get)?\("(\w+)"\)/g)])
    .map(([, name]) => name);
  assert.ok(read.length > 20);
  assert.deepEqual(read.filter((name) => !isAllowed(name)), []);
});

testWith(
  SANDBOX,
  "a public host that the fence knows only by name is reached by a Tool and by a command",
  async () => {
    // The address is on the loopback device of a network of the test's own.
    await using w = world({
      hosts: "11.0.0.1 site.example\n",
      "site.js":
        `Deno.serve({ port: 80, onListen: () => console.log(Deno.pid) }, () => new Response("a page"));`,
    });
    const libos = joinWords([Deno.execPath(), ...LAUNCHER, "call"]);
    const rules = "--no-prompt --allow-net site.example --allow-run 'curl *'";
    const script = `ip address add 11.0.0.1 dev lo
    ${Deno.execPath()} run -A --no-config site.js | {
      read site
      ${libos} fetch_url '{"url": "http://site.example/"}' ${rules}
      ${libos} run_command '{"command": "curl -s http://site.example/"}' ${rules}
      kill $site
    }`;
    const { stdout, stderr } = await new Deno.Command("bwrap", {
      args: [
        ...["--unshare-user", "--uid", "0", "--gid", "0", "--cap-add", "ALL", "--unshare-net"],
        ...["--dev-bind", "/", "/", "--ro-bind", w.path("hosts"), "/etc/hosts"],
        ...["--die-with-parent", "sh", "-c", script],
      ],
      cwd: w.workspace,
      env: { ...DENO_ENV, ...w.env, PATH: `${w.env.PATH}:/usr/sbin:/sbin` },
      clearEnv: true,
      signal: AbortSignal.timeout(120_000),
    }).output();
    const [out, err] = [stdout, stderr].map((bytes) => new TextDecoder().decode(bytes));
    assert.match(out, /a page[^]*a page/, out + err);
  },
);

Deno.test("a workspace and a store may be named through links", async () => {
  await using w = world({ "a.txt": "hello" });
  Deno.mkdirSync(w.state);
  const [workspace, state] = [w.workspace, w.state].map((path) => {
    Deno.symlinkSync(path, `${path}-link`);
    return `${path}-link`;
  });
  const flags = ["-C", workspace, "--state", state];
  const { stdout, stderr } = await w.libos("call", "read_file", '{"path":"a.txt"}', ...flags);
  assert.match(stdout, /hello/, stderr);
});

Deno.test("a server's script is guarded although the config names it by a link from outside", async () => {
  await using w = world({ "server.sh": "exit 1\n" });
  Deno.symlinkSync(w.path("server.sh"), join(w.home, "server.sh"));
  const server = { command: "/bin/sh", args: [join(w.home, "server.sh")] };
  const config = w.write("../home/c.json", JSON.stringify({ mcpServers: { s: server } }));
  const write = (path) =>
    w.libos(
      "call",
      "write_file",
      JSON.stringify({ path, content: "x" }),
      "--config",
      config,
      "--allow-write",
      ".",
      "--no-prompt",
    );
  assert.deepEqual([(await write("other.sh")).code, (await write("server.sh")).code], [0, 1]);
  assert.equal(w.read("server.sh"), "exit 1\n");
});

testWith(SANDBOX, "commands get the system's npm settings, less their credentials", async () => {
  await using w = world({ "etc/npmrc": "registry=http://mirror.example\n:_authToken=hunter2\n" });
  const call = [
    "call",
    "run_command",
    '{"command": "cat /usr/local/etc/npmrc"}',
    "--allow-run",
    "*",
  ];
  const { stdout, stderr } = await new Deno.Command("bwrap", {
    args: [
      ...["--dev-bind", "/", "/", "--bind", w.path("etc"), "/usr/local/etc"],
      ...[Deno.execPath(), ...LAUNCHER, ...call],
    ],
    cwd: w.workspace,
    env: { ...DENO_ENV, ...w.env },
    clearEnv: true,
  }).output();
  const [out, err] = [stdout, stderr].map((bytes) => new TextDecoder().decode(bytes));
  assert.match(out, /mirror\.example/, err);
  assert.doesNotMatch(out + err, /hunter2/);
});
