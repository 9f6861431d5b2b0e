// Patterns, counts, budgets and Sinks, as the pages on policies, labels and Skills give them.
import assert from "node:assert/strict";
import { compilePattern, segmentsOf } from "../../runtime/authority/pattern.ts";
import { isSecretName } from "../../runtime/flow/secret-names.ts";
import { byGoal, call, results, world } from "../support/world.js";

const write = (path) => call("write_file", { path, content: "x" });
const read = (path) => call("read_file", { path });
const CLEARED = { match: "llm:default", trust: "trusted", maxSensitivity: "secret" };

Deno.test("each pattern of the policies page matches what the page says, and no more", () => {
  const rows = [
    ["run", "npm test", "npm test", "npm test -- x"],
    ["run", "git log *", "git log -1", "git -C x log"],
    ["net", "example.com", "example.com:8080", "www.example.com:443"],
    ["net", "*.example.com", "a.b.example.com:443", "example.com:443"],
    ["net", "*.example.com", "a.example.com:80", "badexample.com:80"],
    ["mcp", "shop", "shop/refund", "shop2/refund"],
    ["rpc", "shop/get_*", "shop/get_order", "shop/forget_order"],
    ["model", "big", "big", "bigger"],
  ];
  for (const [kind, pattern, ...names] of rows) {
    const { test } = compilePattern({ kind, pattern }, "/w");
    assert.deepEqual(
      names.map((name) => test(segmentsOf(kind, name, "/w"))),
      [true, false],
      pattern,
    );
  }
});

Deno.test("the usual credential files are secret by name, and their neighbours are not", () => {
  const secret = `.env .env-prod .env~ #.env# .env.dist.local .dev.vars.prod id_ed25519_work
    id_ed25519.work .ssh/github server.key .netrc .git-credentials .pgpass .aws/credentials
    .aws/sso/cache/a.json .vault_pass .cache/huggingface/token`.split(/\s+/);
  const plain = `.env.example .env.local.example id_rsa.pub id_rsa.md .ssh/config .ssh/known_hosts
    .aws/config secrets.ts token`.split(/\s+/);
  assert.deepEqual([...secret, ...plain].filter((name) => isSecretName(`/w/${name}`)), secret);
});

Deno.test("a budget counts a child's calls, and a Tool's syscalls", async () => {
  await using w = world();
  const spawn = call("spawn_process", { goal: "child", allow: { write: ["."] }, wait: true });
  w.model(byGoal({ go: [write("a"), spawn], child: [write("b"), write("c")] }));
  const allow = { write: ["."] };
  const { output } = await w.run("go", { rules: { allow, budget: { writeBytes: 2 } } });
  assert.match(output, /writeBytes budget/);
  assert.deepEqual(["a", "b", "c"].filter(w.exists), ["a", "b"]);

  const source = `export async function run(_, libos) {
    for (const path of "def") await libos.syscall("write_file", { path, content: "" });
  }`;
  w.model([call("create_tool", { name: "t", description: "", source }), call("t"), "ok"]);
  await w.run("go", { rules: { allow, budget: { syscalls: 2 } } });
  assert.deepEqual(["d", "e", "f"].filter(w.exists), ["d", "e"]);
});

Deno.test("a rule that is added or revoked holds for a run's next call", async () => {
  await using w = world();
  w.model(({ messages }) => messages.at(-1).role === "user" ? write(messages.at(-1).content) : "");
  const options = { prompt: false, rules: { allow: { write: ["a", "b"] } } };
  const { run } = await w.run("a", options);
  const held = (await w.libos("grants", run, "--json")).json();
  await w.command(run, {
    type: "revoke",
    capability: held.find(({ pattern }) => pattern === "b").id,
  });
  await w.command(run, { type: "grant", grant: { rules: { allow: { write: ["c"] } } } });
  for (const message of ["b", "c"]) await w.resume(run, { message });
  assert.deepEqual(["a", "b", "c"].filter(w.exists), ["a", "c"]);
});

Deno.test("no file Tool changes the config in use, by its name or through a link", async () => {
  await using w = world({ "c.yaml": "{}" });
  w.hostOptions.config = w.path("c.yaml");
  Deno.symlinkSync("c.yaml", w.path("link"));
  const calls = [write("c.yaml"), write("link"), call("delete_file", { path: "c.yaml" })];
  const model = w.model([...calls, "ok"]);
  await w.run("go", { rules: { allow: { write: ["."], delete: ["."] } } });
  for (const text of results(model)) assert.match(text, /in use/);
  assert.equal(w.read("c.yaml"), "{}");
});

Deno.test("a Sink takes only the sensitivity and the tenants that it is cleared for", async () => {
  const sinks = [
    { ...CLEARED, tenants: ["acme", "beta"] },
    { match: "file:out", trust: "trusted", maxSensitivity: "confidential", tenants: ["acme"] },
  ];
  const labels = [
    { path: "ours", sensitivity: "confidential", tenant: "acme" },
    { path: "theirs", sensitivity: "confidential", tenant: "beta" },
    { path: "higher", sensitivity: "restricted" },
  ];
  await using w = world({ ours: "", theirs: "", higher: "" }, { config: { sinks } });
  w.model(({ messages: [, { content }, ...rest] }) =>
    [read(content), write(`out/${content}`)][rest.length / 2] ?? "ok"
  );
  for (const { path } of labels) {
    await w.run(path, { rules: { labels, allow: { write: ["out"] } } });
  }
  assert.deepEqual(labels.map(({ path }) => w.exists(`out/${path}`)), [true, false, false]);
});

Deno.test("a clearance lapses when the model changes at the same address", async () => {
  await using w = world({ ".env": "hunter2" }, { config: { sinks: [CLEARED] } });
  const model = w.model([read(".env"), "ok"]);
  await w.run("go");
  assert.equal(results(model)[0], "hunter2");
  await w.run("go", { model: "other" });
  assert.match(results(model)[0], /withheld/);
});

Deno.test("what later runs can read is a Sink, and a summary lowers no label", async () => {
  const big = "word ".repeat(3000);
  await using w = world({ ".env": "hunter2", big }, { config: { sinks: [CLEARED] } });
  const turns = [
    read(".env"),
    ...Array(6).fill(read("big")),
    call("write_memory", { namespace: "notes", name: "a", content: "x" }),
    call("commit_image", { name: "i" }),
    write("a"),
    "ok",
  ];
  const model = w.model((request) => {
    if (JSON.stringify(request).length > 60_000) return new Response("", { status: 413 });
    return request.tool_choice ? "A summary." : turns.shift();
  });
  await w.run("go", { rules: { allow: { write: ["."], memory: ["notes"] } } });
  assert.doesNotMatch(JSON.stringify(model.requests.at(-1)), /hunter2/);
  for (const text of results(model).slice(-3)) assert.match(text, /flow_denied/);
});

Deno.test("an image's private workspace has only the rights that it lists", async () => {
  await using w = world({
    "../i/image.yaml": "{ name: i, workspace: [read] }",
    "../i/workspace/seed": "seed",
  });
  const own = ({ messages }) => /private workspace at (\S+)\./.exec(messages[0].content)[1];
  const model = w.model([
    (request) => read(`${own(request)}/seed`),
    (request) => write(`${own(request)}/seed`),
    "ok",
  ]);
  await w.run("go", { image: w.path("../i"), prompt: false });
  assert.match(results(model).join("\n"), /^seed\nError \(denied\)/);
});

Deno.test("under a policy or an ask rule, a question offers no rule to keep", async () => {
  await using w = world();
  const offered = async (options) => {
    const args = { path: "a", content: "" };
    const { summary } = await w.call("write_file", args, { prompt: true, ...options });
    return summary.events.find(({ type }) => type === "request").request.offers.length > 0;
  };
  const ask = { write: ["a"] };
  assert.deepEqual(
    [await offered({}), await offered({ rules: { ask } }), await offered({ policy: { ask } })],
    [true, false, false],
  );
});
