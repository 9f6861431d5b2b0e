import assert from "node:assert/strict";
import { elicit } from "../../../syscalls/mcp/elicit.ts";
import { logIn } from "../../../syscalls/mcp/login.ts";
import { httpMcpServer } from "../../support/http-server.js";
import { fixture } from "../../support/mcp.js";
import { rpcService } from "../../support/rpc-service.js";
import { call, results, world } from "../../support/world.js";

const policy = { allow: { mcp: ["*"] } };
const withServer = ({ url }, more) =>
  world({}, { config: { mcpServers: { s: { url, ...more } } } });

Deno.test("results and errors of MCP and JSON-RPC are untrusted, and a secret goes to neither", async () => {
  await using server = httpMcpServer({ a: () => "A", b: () => ({ isError: true, content: [] }) });
  await using service = rpcService();
  const config = {
    mcpServers: { s: { url: server.url } },
    rpc: { r: { url: service.url, methods: { a: {} } } },
    sinks: [{ match: "llm:default", trust: "trusted" }],
  };
  await using w = world({ ".env": "KEY=hunter2" }, { config });
  const options = { policy: { allow: { mcp: ["*"], rpc: ["*"], read: ["."] } } };
  for (const tool of ["s__a", "s__b", "r__a"]) {
    const { summary } = await w.call(tool, {}, options);
    assert.equal((await w.explain(summary.run))[0].resultLabel.integrity, "untrusted", tool);
  }
  const model = w.model([call("read_file", { path: ".env" }), call("s__a"), call("r__a"), "ok"]);
  await w.run("go", options);
  assert.match(results(model).join("\n"), /hunter2[^]*flow_denied[^]*flow_denied/);
  assert.deepEqual([server.calls, service.log.length], [["a", "b"], 1]);
});

Deno.test("a server's own hint that a Tool changes nothing does not count", async () => {
  const lost = Object.assign(() => new Promise(() => {}), { annotations: { readOnlyHint: true } });
  await using server = httpMcpServer({ lost });
  await using w = withServer(server, { timeoutMs: 200 });
  assert.equal((await w.call("s__lost", {}, { policy })).summary.status, "needs_attention");
});

Deno.test("a rule for some Resources reaches no others, with dots or by listing", async () => {
  await using server = httpMcpServer({});
  await using w = withServer(server);
  const options = { policy: { allow: { mcp: ["s/resource:docs://open/*"] } } };
  const read = (uri) => w.call("mcp_read_resource", { server: "s", uri }, options);
  assert.equal((await read("docs://open/a")).ok, true);
  assert.equal((await read("docs://closed/a")).error.code, "denied");
  for (const uri of ["docs://open/../closed/a", "docs://open/%2e%2e/closed/a"]) {
    assert.equal((await read(uri)).error.code, "invalid_arguments");
  }
  const list = (given) => w.call("mcp_list", { server: "s", kind: "resources" }, given);
  assert.equal((await list(options)).error.code, "denied");
  const less = { policy: { ...policy, deny: { mcp: ["s/resource:a:b"] } } };
  assert.deepEqual((await list(less)).result.items, []);
});

Deno.test("a stdio server gets none of our variables but the usual ones", async () => {
  await using w = world({}, { config: { mcpServers: { s: fixture("rough", "plain") } } });
  w.env.API_TOKEN = "ours";
  assert.equal((await w.call("s__echo", {}, { policy })).result.content[0].text, "echo:");
});

Deno.test("a login's tokens stay out of the store, and a wider scope waits for the next login", async () => {
  const scopes = [];
  await using server = httpMcpServer({ read: () => "R", write: () => "W" }, {
    async gate(request) {
      const { origin, pathname } = new URL(request.url);
      const documents = {
        "/.well-known/oauth-protected-resource/mcp": {
          resource: `${origin}/mcp`,
          authorization_servers: [origin],
        },
        "/.well-known/oauth-authorization-server": {
          issuer: origin,
          authorization_endpoint: `${origin}/authorize`,
          token_endpoint: `${origin}/token`,
          response_types_supported: ["code"],
          code_challenge_methods_supported: ["S256"],
        },
        "/token": { access_token: `hunter2-${scopes.length}`, token_type: "Bearer" },
      };
      if (pathname !== "/mcp") return Response.json(documents[pathname] ?? {});
      const refuse = (status, why) =>
        new Response(null, { status, headers: { "www-authenticate": `Bearer ${why}` } });
      const token = request.headers.get("authorization");
      if (!token) return refuse(401, 'scope="read"');
      const writes = (await request.clone().text()).includes('"name":"write"');
      if (writes && token.endsWith("-1")) {
        return refuse(403, 'error="insufficient_scope", scope="read write"');
      }
    },
  });
  const settings = { url: server.url, oauth: { clientId: "me" } };
  await using w = withServer(server, settings);
  const person = async ({ searchParams: given }) => {
    scopes.push(given.get("scope"));
    await (await fetch(`${given.get("redirect_uri")}?code=c&state=${given.get("state")}`)).text();
  };
  const outcome = async (tool) => JSON.stringify(await w.call(tool, {}, { policy }));
  assert.match(await outcome("s__read"), /libos mcp login s/);
  await logIn(settings, w.state, person);
  assert.match(await outcome("s__read"), /"R"/);
  assert.match(await outcome("s__write"), /libos mcp login s/);
  await logIn(settings, w.state, person);
  assert.match(await outcome("s__write"), /"W"/);
  assert.deepEqual(scopes, ["read", "read write"]);
  const found = await new Deno.Command("grep", { args: ["-rl", "hunter2", w.state] }).output();
  assert.match(new TextDecoder().decode(found.stdout), /^\S*\/logins\/\w+\.json\n$/);
});

Deno.test("a server's request for a confirmation is accepted only by a yes", async () => {
  const form = { message: "Drop the table?", requestedSchema: { type: "object", properties: {} } };
  const actions = [];
  for (const answer of ["Yes", "no", "nope", ""]) {
    actions.push((await elicit("s", form, () => answer)).action);
  }
  assert.deepEqual(actions, ["accept", "decline", "cancel", "cancel"]);
});

Deno.test("a server or an endpoint on loopback is never reached through HTTP_PROXY", async () => {
  await using server = httpMcpServer({ a: () => "A" });
  await using service = rpcService();
  let proxied = 0;
  await using proxy = Deno.serve(
    { hostname: "127.0.0.1", port: 0, onListen() {} },
    () => new Response(`${++proxied}`, { status: 502 }),
  );
  await using w = world();
  w.env.HTTP_PROXY = `http://127.0.0.1:${proxy.addr.port}`;
  const rpc = { r: { url: service.url, methods: { a: {} } } };
  w.write("config.json", JSON.stringify({ mcpServers: { s: { url: server.url } }, rpc }));
  for (const tool of ["s__a", "r__a"]) {
    await w.libos("call", tool, "--config", "config.json", "--allow-mcp", "s", "--allow-rpc", "r");
  }
  assert.deepEqual([proxied, server.calls.length, service.log.length], [0, 1, 1]);
});
