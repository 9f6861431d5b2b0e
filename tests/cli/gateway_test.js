import assert from "node:assert/strict";
import { Client } from "@modelcontextprotocol/client";
import { StdioClientTransport } from "@modelcontextprotocol/client/stdio";
import { fixture } from "../support/mcp.js";
import { DENO_ENV, LAUNCHER, until, world } from "../support/world.js";

async function connect(w, options, ...flags) {
  const client = new Client({ name: "test", version: "1" }, options);
  const server = {
    command: Deno.execPath(),
    args: [...LAUNCHER, "mcp", "serve", ...flags],
    cwd: w.workspace,
    env: { ...DENO_ENV, ...w.env },
    stderr: "ignore",
  };
  await client.connect(new StdioClientTransport(server));
  const text = async (name, args) =>
    (await client.callTool({ name, arguments: args })).content[0].text;
  return Object.assign(client, { text, [Symbol.asyncDispose]: () => client.close() });
}

Deno.test("an MCP client gets the admitted Tools, upstream ones too, with labels, the ledger and undo", async () => {
  await using w = world({
    a: "A",
    ".env": "hunter2",
    "mcp.json": JSON.stringify({ mcpServers: { up: fixture("rough", "plain") } }),
  });
  {
    await using client = await connect(
      w,
      {},
      "--no-prompt",
      "--allow-write",
      "out",
      "--mcp-config",
      "mcp.json",
      "--allow-mcp",
      "up/echo",
    );
    const names = (await client.listTools()).tools.map(({ name }) => name);
    assert.deepEqual(
      ["read_file", "up__echo", "up__die", "run_command"].map((name) => names.includes(name)),
      [true, true, false, false],
    );
    assert.deepEqual([
      await client.text("read_file", { path: "a" }),
      await client.text("up__echo", { text: "x" }),
    ], ["A", "echo:x"]);
    assert.match(await client.text("read_file", { path: ".env" }), /^The result is withheld/);
    assert.match(await client.text("write_file", { path: "a", content: "" }), /denied/);
    await client.text("write_file", { path: "out/b", content: "B" });
  }
  assert.equal(
    (await w.libos("undo", "last")).stdout,
    "Removed out/b\nCannot be undone: up__echo\n",
  );
  assert.equal((await w.libos("audit", "verify")).code, 0);
});

for (const mode of ["legacy", "auto"]) {
  Deno.test(`an ask goes to a client that can elicit (${mode} negotiation)`, async () => {
    await using w = world();
    await using client = await connect(w, {
      capabilities: { elicitation: { form: {} } },
      versionNegotiation: { mode },
    });
    client.setRequestHandler(
      "elicitation/create",
      ({ params }) =>
        params.message.includes("file:yes")
          ? { action: "accept", content: {} }
          : { action: "decline" },
    );
    for (const path of ["yes", "no"]) await client.text("write_file", { path, content: "" });
    assert.deepEqual([w.exists("yes"), w.exists("no")], [true, false]);
  });
}

Deno.test("an ask waits in the Human queue for a client that cannot", async () => {
  await using w = world();
  await using client = await connect(w, {});
  const written = client.text("write_file", { path: "a", content: "" });
  const { id } = await until(async () => (await w.libos("approvals", "--json")).json()[0]);
  await w.libos("approve", id);
  assert.equal(await written, "Wrote a.");
});
