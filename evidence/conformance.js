// The official MCP conformance suite against our client. With an address as its argument, this file is that client.
import { drive } from "../runtime/run/drive.ts";
import { logIn } from "../syscalls/mcp/login.ts";
import { startRun } from "../host/start.ts";
import { DENO_ENV, ROOT, world } from "../tests/support/world.js";
import { printReport } from "./support/timing.js";

export const IN_SCOPE = [
  ...["initialize", "tools_call", "elicitation-sep1034-client-defaults", "sse-retry"],
  ...[
    ...[
      "metadata-default",
      "metadata-var1",
      "metadata-var2",
      "metadata-var3",
      "basic-cimd",
      "pre-registration",
      "resource-mismatch",
    ],
    ...[
      "scope-from-www-authenticate",
      "scope-from-scopes-supported",
      "scope-omitted-when-undefined",
      "scope-step-up",
      "scope-retry-limit",
    ],
    ...[
      "offline-access-scope",
      "offline-access-not-supported",
      "2025-03-26-oauth-endpoint-fallback",
    ],
    ...["token-endpoint-auth-basic", "token-endpoint-auth-post", "token-endpoint-auth-none"],
  ].map((name) => `auth/${name}`),
];

/** Plays the Host as well: logs in when a server asks for it, and takes the defaults of a form. */
async function client(url) {
  const { client_id: clientId, client_secret: clientSecret } = JSON.parse(
    Deno.env.get("MCP_CONFORMANCE_CONTEXT") ?? "{}",
  );
  const server = {
    url,
    oauth: {
      clientId,
      clientSecret,
      clientMetadataUrl: "https://conformance-test.local/client-metadata.json",
    },
  };
  await using w = world({}, { config: { mcpServers: { s: server } } });
  const model = w.model([({ tools }) => {
    const calls = tools.map((tool) => tool.function.name).filter((name) => name.startsWith("s__"))
      .map((name) => [name, name === "s__add_numbers" ? { a: 1, b: 2 } : {}]);
    return calls.length ? { calls } : "done";
  }, "done"]);
  for (let logins = 0;; logins++) {
    await using host = await w.open();
    await using run = await startRun(host, { goal: "go" }, {
      workspace: w.workspace,
      policy: { allow: { mcp: ["s"] } },
    });
    let said = "";
    run.listen(({ type, request, message }) => {
      if (type === "notice") said += message;
      if (type === "request") {
        host.command(run.id, {
          type: "answer",
          request: request.id,
          answer: { verdict: "answer", text: "" },
        });
      }
    });
    await drive(run, { hold: true });
    if (
      logins === 2 || !(said + JSON.stringify(model.requests.at(-1))).includes("libos mcp login")
    ) return;
    await logIn(
      server,
      host.stateFolder,
      async (address) => void await (await fetch(address)).text(),
    );
  }
}

export async function runScenario(name) {
  // The suite speaks before it starts our client, so silence is a fault of its own start.
  const failure = await attempt(name);
  return failure === "" ? await attempt(name) : failure;
}

async function attempt(name) {
  const deno = [Deno.execPath(), "run", "-A", "--cached-only", "--config", `${ROOT}/deno.json`];
  const args = [
    ...deno.slice(1),
    "npm:@modelcontextprotocol/conformance",
    "client",
    "--command",
    [...deno, import.meta.filename].join(" "),
    "--scenario",
    name,
  ];
  await using w = world();
  const { success, stdout, stderr } = await new Deno.Command(deno[0], {
    args,
    cwd: w.workspace,
    env: DENO_ENV,
    stdin: "null",
    signal: AbortSignal.timeout(60_000),
  }).output();
  return success
    ? undefined
    : [stdout, stderr].map((bytes) => new TextDecoder().decode(bytes).slice(-700)).join("");
}

export async function measure() {
  const failures = {};
  for (const name of IN_SCOPE) {
    const failure = await runScenario(name);
    if (failure) failures[name] = failure;
  }
  const failed = Object.keys(failures);
  return {
    rows: [[
      "MCP conformance scenarios in scope that our client passes",
      `${IN_SCOPE.length - failed.length} of ${IN_SCOPE.length}`,
      "all",
      failed.length === 0,
    ]],
    details: { failed, failures },
  };
}

if (import.meta.main && Deno.args[0]) {
  await client(Deno.args[0]).catch((error) => console.error(error.message));
} else if (import.meta.main) printReport(await measure());
