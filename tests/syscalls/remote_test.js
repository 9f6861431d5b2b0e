import assert from "node:assert/strict";
import { systemResolver } from "../../syscalls/web/address.ts";
import { skipAhead } from "../support/time.js";
import { fetchUrl } from "../../syscalls/web/fetch.ts";
import { rpcService } from "../support/rpc-service.js";
import { call, processesWith, results, until, world } from "../support/world.js";

const serve = (handler) => Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {} }, handler);

Deno.test("mail, CRM and calendar changes each match one effect and one causal tree, across a crash", async () => {
  await using service = rpcService({
    after: async (method) =>
      void (method === "crm.update" &&
        (child.kill("SIGKILL"),
          await child.status,
          await until(() => processesWith(w.state).length === 0))),
  });
  const methods = {
    "mail.send": {},
    "crm.update": {},
    "calendar.add": { idempotencyParam: "key" },
  };
  await using w = world({
    "c.json": JSON.stringify({
      rpc: { office: { url: service.url, methods, receipt: "receipt" } },
    }),
  });
  const nth = (n) => ({ tools }) =>
    call(tools.map((tool) => tool.function.name).filter((name) => name.startsWith("office__"))[n], {
      n,
    });
  const model = w.model([nth(0), nth(1), nth(2), "ok"]);
  const child = w.spawn([
    "run",
    "go",
    "--config",
    "c.json",
    "--allow-rpc",
    "office",
    "--state",
    w.state,
  ]);
  await child.output();
  const { run, status } = (await w.libos("resume", "last", "--json")).json();
  assert.equal(status, "succeeded");
  const operations = (await w.explain(run)).filter(({ tool }) => tool.startsWith("office__"));
  assert.deepEqual(
    service.log.map(({ method, key }) => [method, key]),
    operations.map(({ id }, i) => [Object.keys(methods)[i], id]),
  );
  assert.ok(operations.every(({ complete, outcome }) => complete && outcome === "committed"));
  assert.deepEqual([operations[1].settledBy, results(model)[1], service.log[2].params.key], [
    "recovery",
    '{"done":"crm.update"}',
    operations[2].id,
  ]);
});

Deno.test("an endpoint's faults are classified as failed, not started or unknown", async () => {
  const replies = {
    error: Response.json({ id: null, error: { code: 1, message: "no" } }),
    nonsense: new Response("<html>"),
  };
  await using service = rpcService({ after: (method) => replies[method] });
  const methods = { error: {}, nonsense: {} };
  await using w = world({}, {
    config: {
      rpc: { s: { url: service.url, methods }, down: { url: "http://127.0.0.1:1", methods } },
    },
  });
  const outcome = async (tool, rpc = ["*"]) => {
    const [{ outcome, code }] = await w.explain(
      (await w.call(tool, {}, { policy: { allow: { rpc } } })).summary.run,
    );
    return outcome ?? code;
  };
  assert.deepEqual([
    await outcome("s__error"),
    await outcome("down__error"),
    await outcome("s__nonsense"),
  ], ["failed", "not_started", "unknown"]);
  assert.equal(await outcome("s__unregistered", []), "denied");
});

Deno.test("a page comes back as untrusted text, and each redirect is admitted afresh", async () => {
  let hits = 0;
  await using other = serve(() => new Response(`other ${++hits}`));
  await using site = serve(({ url }) =>
    url.endsWith("/away")
      ? Response.redirect(`http://127.0.0.1:${other.addr.port}/`)
      : new Response(
        Uint8Array.from(
          "<script>x()</script><h1>Caf\xe9</h1><a href=/b>b</a>",
          (c) => c.charCodeAt(0),
        ),
        { headers: { "content-type": "text/html; charset=latin1" } },
      )
  );
  await using w = world();
  const host = `127.0.0.1:${site.addr.port}`;
  const fetched = (path, ...net) =>
    w.call("fetch_url", { url: `http://${host}${path}` }, { policy: { allow: { net } } });
  const page = await fetched("/", host);
  assert.equal(page.result.content, `Café\n\nb [http://${host}/b]`);
  assert.equal((await w.explain(page.summary.run))[0].resultLabel.integrity, "untrusted");
  assert.deepEqual([(await fetched("/away", host)).error.code, hits], ["denied", 0]);
  assert.equal((await fetched("/away", "127.0.0.1")).result.content, "other 1");
  assert.equal(
    (await w.libos(
      "call",
      "fetch_url",
      JSON.stringify({ url: `http://${host}/` }),
      "--allow-net",
      host,
      "--no-prompt",
    )).code,
    0,
  );
});

Deno.test("a page is fetched through the company's proxy, where a mirror's address needs its name in a rule", async () => {
  const asked = [];
  await using proxy = serve(({ url, headers }) => {
    asked.push([url, headers.get("proxy-authorization")]);
    return new Response("page");
  });
  const env = { http_proxy: `http://me:pw@127.0.0.1:${proxy.addr.port}` };
  const resolver = (name) => Promise.resolve(name === "mirror.example" ? ["192.0.2.1"] : []);
  const tool = { ...fetchUrl(resolver, (name) => env[name]), name: "fetch_with_resolver" };
  await using w = world({}, { syscalls: [tool] });
  const fetched = (host, rule) =>
    w.call(tool.name, { url: `http://${host}/a` }, { policy: { allow: { net: [rule] } } });
  assert.equal((await fetched("docs.example", "*")).result.content, "page");
  const { error, summary: { events } } = await fetched("mirror.example", "*");
  assert.match(error.message, /--allow-net mirror\.example/);
  assert.equal(events.find(({ type }) => type === "refusal").resource, "net:mirror.example:80");
  assert.equal((await fetched("mirror.example", "mirror.example")).result.content, "page");
  const login = `Basic ${btoa("me:pw")}`;
  assert.deepEqual(asked, [["http://docs.example/a", login], ["http://mirror.example/a", login]]);
});

Deno.test("a name that resolves to a private address needs a rule of its own", async () => {
  await using site = serve((request) => new Response(request.headers.get("host")));
  const looked = [];
  const tool = {
    ...fetchUrl((name) => (looked.push(name), Promise.resolve(["127.0.0.1"]))),
    name: "fetch_with_resolver",
  };
  await using w = world({}, { syscalls: [tool] });
  const fetched = (...net) =>
    w.call(tool.name, { url: `http://app.example:${site.addr.port}/` }, {
      policy: { allow: { net } },
    });
  await w.call(tool.name, { url: "http://asked.example/" }, { prompt: true });
  assert.deepEqual([(await fetched()).error.code, looked], ["denied", []]);
  for (const rule of ["app.example", "*"]) {
    const { code, message } = (await fetched(rule)).error;
    assert.equal(code, "denied");
    assert.match(message, /app\.example leads to the private address 127\.0\.0\.1/);
  }
  assert.equal(
    (await fetched("app.example", "127.0.0.1")).result.content,
    `app.example:${site.addr.port}`,
  );
});

Deno.test("an OTLP receiver gets spans whose parents match explain, with no payload; a dead one changes nothing", async () => {
  const bodies = [];
  await using collector = serve(async (
    request,
  ) => (bodies.push(await request.json()), Response.json({})));
  await using w = world({ a: "the-payload" });
  const source = 'export const run = (_, libos) => libos.syscall("read_file", { path: "a" })';
  w.model([call("create_tool", { name: "t", description: "", source }), call("t"), "ok"]);
  Object.assign(w.env, {
    OTEL_EXPORTER_OTLP_ENDPOINT: `http://127.0.0.1:${collector.addr.port}`,
    OTEL_EXPORTER_OTLP_PROTOCOL: "http/json",
  });
  const { run } = (await w.libos("run", "go", "--json", "--no-prompt")).json();
  const spans = await until(
    () => bodies.flatMap((body) => body.resourceSpans[0].scopeSpans[0].spans),
    "spans",
  );
  const root = spans.find(({ name }) => name === "invoke_agent libos");
  const operations = await w.explain(run);
  assert.ok(operations.some(({ parent }) => parent));
  for (const { id, parent } of operations) {
    assert.equal(
      spans.find(({ spanId }) => spanId === id.slice(3)).parentSpanId,
      parent?.slice(3) ?? root.spanId,
    );
  }
  assert.doesNotMatch(JSON.stringify(bodies), /the-payload/);
  Object.assign(w.env, {
    OTEL_EXPORTER_OTLP_ENDPOINT: "http://127.0.0.1:1",
    OTEL_EXPORTER_OTLP_PROTOCOL: "http/protobuf",
  });
  assert.equal((await w.libos("run", "go")).code, 0);
});

Deno.test("a name is looked up once in 30 seconds", async () => {
  using clock = skipAhead(0);
  const first = systemResolver("localhost");
  assert.ok((await first).includes("127.0.0.1"));
  assert.equal(systemResolver("localhost"), first);
  clock.ms = 31_000;
  assert.notEqual(await systemResolver("localhost"), await first);
});
