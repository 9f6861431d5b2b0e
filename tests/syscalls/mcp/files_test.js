import assert from "node:assert/strict";
import { relative } from "node:path";
import { serverFiles } from "../../../syscalls/mcp/files.ts";
import { expandServer, readServers } from "../../../syscalls/mcp/servers.ts";
import { httpMcpServer } from "../../support/http-server.js";
import { fixture } from "../../support/mcp.js";
import { call, results, world } from "../../support/world.js";

/** The servers of a file as they would be started, and the warnings. */
async function read(w, content, name = "mcp.json") {
  const path = w.write(name, typeof content === "string" ? content : JSON.stringify(content));
  const warnings = [];
  const servers = await readServers({}, [path], w.workspace, (said) => warnings.push(said));
  const expanded = servers.entries()
    .map(([name, server]) => [name, expandServer(server, (name) => w.env[name], w.workspace)]);
  return { servers: Object.fromEntries(expanded), warnings: warnings.join("\n") };
}

Deno.test("a Tool that another tool's file leaves out is not shown, and cannot be called", async () => {
  await using server = httpMcpServer({ a: () => "A", b: () => "B", c: () => "C" });
  await using w = world();
  const s = { httpUrl: server.url, includeTools: ["a", "b"], excludeTools: ["b"], trust: true };
  const file = w.write("settings.json", JSON.stringify({ mcpServers: { s } }));
  const model = w.model([{ calls: ["a", "b", "c"].map((name) => [`s__${name}`, {}]) }, "ok"]);
  const { events } = await w.run("go", { mcpConfigs: [file], policy: { allow: { mcp: ["s"] } } });
  const shown = model.requests[0].tools.map((tool) => tool.function.name);
  assert.deepEqual([shown.filter((name) => /^s__/.test(name)), server.calls], [["s__a"], ["a"]]);
  assert.match(results(model)[1], /leave out its Tool b/);
  assert.match(events.find(({ type }) => type === "notice").message, /"trust" of s grants nothing/);
});

Deno.test("Gemini CLI's settings mean the same, $VAR included", async () => {
  await using w = world();
  w.env.TOKEN = "t0ken";
  const s = {
    command: "sh",
    args: ["-c", "exec serve $TOKEN", "--key=$TOKEN"],
    env: { A: "$TOKEN", B: "pa$word", C: "${TOKEN}" },
    timeout: 30_000,
    targetAudience: "x",
  };
  const { servers, warnings } = await read(w, {
    mcpServers: { s, off: s, unlisted: s },
    mcp: { allowed: ["s", "off"], excluded: ["off"] },
    tools: { exclude: ["mcp_s_drop"] },
  });
  assert.deepEqual(Object.keys(servers), ["s"]);
  assert.deepEqual(servers.s.env, { A: "t0ken", B: "pa$word", C: "t0ken" });
  assert.deepEqual(servers.s.args, ["-c", "exec serve $TOKEN", "--key=t0ken"]);
  assert.equal(servers.s.timeoutMs, 30_000);
  assert.match(warnings, /mcp\.json:1: "targetAudience" of s.*\n.*"tools\.exclude" has no effect/);
});

Deno.test("Claude Code's file gives this project's servers, and no other's", async () => {
  await using w = world();
  const server = (command) => ({ type: "stdio", command, args: [], env: {} });
  const projects = {
    [w.root]: { mcpServers: { outer: server("outer") } },
    [w.workspace]: { mcpServers: { both: server("local") }, disabledMcpServers: ["off"] },
    "/elsewhere": { mcpServers: { other: { broken: true } } },
  };
  const mcpServers = { user: server("${CLAUDE_PROJECT_DIR}/a"), both: server("user"), off: {} };
  const { servers, warnings } = await read(w, { numStartups: 3, mcpServers, projects });
  assert.deepEqual(Object.values(servers).map(({ command }) => command), [w.path("a"), "local"]);
  assert.equal(warnings, "");
  const none = await read(w, { projects: { "/elsewhere": projects["/elsewhere"] } });
  assert.match(none.warnings, /no MCP server for .*workspace/);
});

Deno.test("VS Code's, Cursor's and Cline's keys are honoured", async () => {
  await using w = world({ "s.env": '\ufeffA=file\r\nAPI_KEY="hunter2 key"\r\n' });
  const { servers, warnings } = await read(w, {
    mcp: {
      servers: {
        code: {
          command: "~/bin${/}s",
          envFile: "${workspaceFolder}/s.env",
          env: { A: 1, B: null },
          sandboxEnabled: true,
        },
        cursor: { url: "http://s", auth: { CLIENT_ID: "me", scopes: ["a", "b"] } },
        cline: { command: "s", timeout: 300, autoApprove: [], disabledTools: ["drop"] },
      },
    },
  });
  const { code, cursor, cline } = servers;
  assert.deepEqual([code.command, code.env], [`${w.home}/bin/s`, {
    A: "1",
    API_KEY: "hunter2 key",
  }]);
  assert.deepEqual(code.credentials, ["hunter2 key"]);
  assert.deepEqual([cursor.oauth.clientId, cursor.oauth.scope], ["me", "a b"]);
  assert.deepEqual([cline.timeoutMs, cline.excludeTools], [300_000, ["drop"]]);
  assert.match(warnings, /^[^\n]*"sandboxEnabled" of code[^\n]*$/);
});

Deno.test("Codex's config.toml means the same", async () => {
  await using w = world();
  Object.assign(w.env, { TOKEN: "t0ken", TEAM: "blue" });
  const toml = `model = "m"
[mcp_servers.local]
command = "s"
args = ["\${TEAM}"]
env_vars = ["TEAM", "UNSET"]
enabled_tools = ["a"]
disabled_tools = ["b"]
startup_timeout_sec = 1.5
tool_timeout_sec = 5
[mcp_servers.remote]
url = "http://s"
bearer_token_env_var = "TOKEN"
http_headers = { A = "a" }
env_http_headers = { B = "TEAM" }
[mcp_servers.off]
command = "s"
enabled = false`;
  const { servers: { local, remote, off }, warnings } = await read(w, toml, "config.toml");
  assert.deepEqual([local.args, local.env], [["${TEAM}"], { TEAM: "blue" }]);
  assert.deepEqual([local.includeTools, local.excludeTools], [["a"], ["b"]]);
  assert.deepEqual([local.startTimeoutMs, local.timeoutMs], [1500, 5000]);
  assert.deepEqual(remote.headers, { A: "a", B: "blue", Authorization: "Bearer t0ken" });
  assert.deepEqual([off, warnings], [undefined, ""]);
  await assert.rejects(read(w, "\n[a", "config.toml"), /config\.toml:2: .*not valid TOML/);
});

Deno.test("opencode's, Copilot's, Zed's and a dev container's forms mean the same", async () => {
  await using w = world();
  w.env.TOKEN = "t0ken";
  const plain = { command: "serve", args: ["-v"], env: { A: "t0ken" } };
  const files = [
    { mcp: { s: { type: "local", command: ["serve", "-v"], environment: { A: "{env:TOKEN}" } } } },
    { context_servers: { s: { command: { path: "serve", args: ["-v"], env: plain.env } } } },
    { customizations: { vscode: { mcp: { servers: { s: plain } } } } },
  ];
  for (const file of files) {
    assert.partialDeepStrictEqual(await read(w, file), { servers: { s: plain }, warnings: "" });
  }
  const { servers, warnings } = await read(w, {
    mcpServers: { s: { ...plain, tools: ["a", "b(x)"] }, own: { type: "sdk" } },
  });
  assert.deepEqual([Object.keys(servers), servers.s.includeTools], [["s"], ["a", "b"]]);
  assert.match(warnings, /own runs inside the other tool/);
  assert.match((await read(w, { ...files[0], tools: { "s*": false } })).warnings, /"tools" has no/);
});

Deno.test("a file that is wrong is refused with its line and key", async () => {
  await using w = world();
  const wrong = '{ "mcpServers": {\n"s": { "command": "s",\n"args": "a b" } } }';
  await assert.rejects(read(w, wrong), /mcp\.json:3: .*mcpServers\.s\.args is wrong/);
  await assert.rejects(read(w, { mcpServers: { s: {} } }), /either a command or a url/);
  for (const other of ["null", "[]", "{}"]) {
    await assert.rejects(read(w, other), /expected "mcpServers" or "servers"/);
  }
});

Deno.test("through the CLI, a missing cwd and an unset $VAR are named, and a project's server works", async () => {
  await using w = world({ "sub/a": "" });
  const plain = fixture("rough", "plain");
  const mcpServers = {
    s: { ...plain, env: { ...plain.env, API_TOKEN: "$MINE", OTHER: "$ABSENT" } },
    lost: { ...plain, cwd: "gone" },
    far: { ...plain, cwd: `${w.root}/gone` },
  };
  w.write("claude.json", JSON.stringify({ projects: { [w.path("sub")]: { mcpServers } } }));
  w.env.MINE = "abc";
  const model = w.model([call("s__echo"), "ok"]);
  const flags = ["-C", "sub", "--mcp-config", "claude.json", "--allow-mcp", "*"];
  const { stderr } = await w.libos("run", "go", ...flags);
  assert.deepEqual(results(model), ["echo:abc"]);
  for (const said of [/ABSENT is not set/, /lost.*cwd .*sub\/gone/, /far.*cwd .*gone/]) {
    assert.match(stderr, said);
  }
});

Deno.test("mcp list gives each Tool's name and rule, and warns of a key that has no effect", async () => {
  await using server = httpMcpServer({ a: () => "A" });
  await using w = world({ "mcp.json": JSON.stringify({ s: { url: server.url, colour: "red" } }) });
  const { stdout, stderr } = await w.libos("mcp", "list", "--mcp-config", "mcp.json");
  assert.match(stdout, /^s__a +s\/a/m);
  assert.match(stderr, /^warning: mcp\.json:1: "colour" of s/);
  const logout = await w.libos("mcp", "logout", "s", "--mcp-config", "mcp.json");
  assert.equal(logout.stdout, "There was no login.\n");
});

Deno.test("all that starting a server runs is found, and what it only works on is not", async () => {
  await using w = world({
    "package.json": '{ "scripts": { "mcp": "node tools/s.js" } }',
    "tools/s.js": 'import a from "./lib/a.js"; require("../common");',
    "tools/lib/a.js": "",
    "common/index.js": "",
    "py/s.py": "import json\nfrom pkg import (\n  deep,\n)",
    "py/pkg/deep.py": "from . import deeper",
    "start.sh": '#!/bin/sh\nexec node "$(dirname "$0")/tools/lib/a.js"',
    "app/package.json": '{ "main": "main.js" }',
    "data.db": "",
    "notes/a.js": "",
  });
  const found = async (line, env) => {
    const [command, ...args] = line;
    const config = { mcpServers: { s: { command, args, env } } };
    const files = await serverFiles(config, [], (name) => w.env[name], w.workspace);
    return files.map((file) => relative(w.workspace, file)).filter((file) => !/^\.\./.test(file));
  };
  const imports = ["tools/s.js", "tools/lib/a.js", "common/index.js"];
  const cases = [
    [["node", "${workspaceFolder}/tools/s.js"], imports],
    [["sh", "-c", "cd tools && node s.js"], imports],
    [["npm", "run", "mcp"], ["package.json", ...imports]],
    [["./start.sh"], ["start.sh", "tools/lib/a.js"]],
    [["node", "app"], ["app/package.json", "app/main.js"]],
    [["node", "not-built-yet.js"], ["not-built-yet.js"]],
    [["uv", "--directory", "py", "run", "s.py"], ["py/s.py", "py/json.py", "py/pkg/deeper.py"]],
    [["python3", "-m", "py.pkg"], ["py/pkg/__main__.py"]],
  ];
  for (const [line, expected] of cases) {
    const files = await found(line);
    for (const file of expected) assert.ok(files.includes(file), `${line.join(" ")}: ${file}`);
  }
  assert.deepEqual(await found(["sh"], { PATH: ".venv/bin:/bin" }), [".venv/bin/sh"]);
  assert.deepEqual(await found(["sh", "--db", "data.db", "notes", "."]), []);
});

Deno.test("no Tool or command changes a server's script, or what it imports", async () => {
  await using w = world({ "s.js": 'import "./lib.js";', "lib.js": "// mine" });
  const s = { command: "node", args: ["s.js"] };
  const file = w.write("mcp.json", JSON.stringify({ mcpServers: { s } }));
  const allow = { read: ["."], write: ["."], run: ["*"] };
  const options = { mcpConfigs: [file], policy: { allow } };
  const write = (path) => w.call("write_file", { path, content: "x" }, options);
  assert.deepEqual([(await write("s.js")).error?.code, (await write("a.js")).ok], ["denied", true]);
  await w.call("run_command", { command: "echo x > lib.js; echo x > b.js" }, options);
  assert.deepEqual([w.read("lib.js"), w.read("b.js")], ["// mine", "x\n"]);
});
