// deno task reference: makes docs/{reference,settings,api}.md from the definitions that the product runs on.
import { z } from "zod";
import { ROUTES } from "../../cli/console/routes.ts";
import { COMMON_FLAGS, RULES_HELP, RUN_FLAGS } from "../../cli/flags.ts";
import { COMMANDS, CONVERSATION } from "../../cli/table.ts";
import { callableTools, schemaOf } from "../../runtime/operation/tool-table.ts";
import { HUMAN } from "../../runtime/flow/sink.ts";
import { startRun } from "../../host/start.ts";
import { ROOT, world } from "../../tests/support/world.js";
import { typeOf } from "../../wasm-tools/declarations.ts";
import { code, table } from "./markdown.js";
import { settingsPage } from "./settings.js";

const flagTable = (flags) =>
  table(["Flag", "Meaning"], Object.entries(flags).map(([flag, about]) => [code(flag), about]));

/** The kernel's and the sandbox's limits, with the comments that stand above them. */
function limitsIn(file) {
  const text = Deno.readTextFileSync(`${ROOT}/${file}`);
  const rows = [...text.matchAll(/(?:\/\*\* (.*) \*\/\n)? {2}(\w+): ([\d_ *]+),/g)].map((
    [, about = "", name, product],
  ) => [
    code(name),
    product.split("*").reduce((sum, factor) => sum * Number(factor.replaceAll("_", "")), 1)
      .toLocaleString("en"),
    about,
  ]);
  return table(["Limit", "Value", "Of"], rows);
}

export async function pages() {
  await using w = world({}, {
    config: { modules: [{ builtin: "pty" }], mcpServers: { SERVER: { command: "unused" } } },
  });
  await using host = await w.open();
  await using run = await startRun(host, { title: "", viewer: HUMAN }, {
    workspace: w.workspace,
  });
  const groups = Map.groupBy(
    callableTools(run, run.root),
    ({ skill }) => skill ? `The Skill \`${skill}\`` : "Everyday",
  );
  const tools = [...groups].map(([title, all]) =>
    `### ${title}\n\n${
      table(
        ["Tool", "Arguments", "Does"],
        all.map((
          tool,
        ) => [code(tool.name), code(typeOf(schemaOf(tool).parameters)), tool.description]),
      )
    }`
  );
  const commands = [CONVERSATION, ...COMMANDS].map(({ usage, about, flags = {}, runFlags }) => [
    code(usage || "libos"),
    about,
    [
      ...Object.entries(flags).map(([flag, meaning]) => `${code(flag)}: ${meaning}`),
      ...runFlags ? ["those of `run`"] : [],
    ].join("; "),
  ]);
  const inputOf = (schema) =>
    typeOf(z.toJSONSchema(schema, { io: "input", unrepresentable: "any" }), 3);
  return {
    "settings.md": settingsPage(),
    "reference.md": `# Reference

\`deno task reference\` makes this page. [Settings](settings.md) has the keys of policies and configs, and the variables.

## Commands

A unique prefix of an id is enough, and \`last\` is this workspace's newest run. Results go to stdout and progress to stderr.
Exit codes: 0 done, 1 failed or denied, 2 wrong usage or a bad file, 3 waits for a person, 4 needs attention, 130 interrupted and resumable.

${table(["Command", "Does", "Flags"], commands)}

Every command takes:

${flagTable(COMMON_FLAGS)}

## Flags of \`run\`

One that ends in \`...\` may be repeated.

${flagTable(RUN_FLAGS)}

\`\`\`text
${RULES_HELP}
\`\`\`

## Tools

${tools.join("\n\n")}

## Limits

${limitsIn("runtime/limits.ts")}

For Tools in WASM:

${limitsIn("wasm-tools/protocol.ts")}

A policy, config or MCP file may have 4 MiB, a file that Tools read or edit 128 MiB, a command line 100,000 characters and 200 parts,
a web page 10 MiB, an MCP message 32 MiB, a model's reply 64 MiB, and a Skill or image package 64 MiB and 5,000 files.
`,
    "api.md": `# The HTTP API

\`deno task reference\` makes this page. The first line that \`libos serve\` prints is \`{"url": …, "token": …}\`.

- Send \`Authorization: Bearer TOKEN\`. The \`Host\` must be the server's own, and so must an \`Origin\`.
- A POST takes JSON of up to 8 MiB. With an \`Idempotency-Key\` header, a repeat gets the first answer and does nothing.
- An error is \`{"ok": false, "error": {"code", "message"}}\`. The API acts as the Host.

${
      table(
        ["Route", "Query or body", "Does"],
        ROUTES.map((
          { method, path, about, input },
        ) => [code(`${method} ${path}`), code(inputOf(input)), about]),
      )
    }

Two routes are event streams, and each goes on from \`Last-Event-ID\`. \`GET /api/runs/:run/events\` sends a run's ledger records,
with their positions as ids. \`GET /api/events\` sends the newest 50 runs whenever a run has changed.
`,
  };
}

if (import.meta.main) {
  for (const [name, text] of Object.entries(await pages())) {
    Deno.writeTextFileSync(`${ROOT}/docs/${name}`, text);
  }
}
