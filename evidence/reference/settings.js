// docs/settings.md. Making it fails if a schema has a key, or the code a variable, that is not explained here.
import { globSync } from "node:fs";
import { configSchema } from "../../host/config-schema.ts";
import { policySchema } from "../../runtime/authority/policy.ts";
import { ROOT } from "../../tests/support/world.js";
import { keysOf } from "./keys.js";
import { code, table } from "./markdown.js";
import { CONFIG, INTERNAL_VARIABLES, POLICY, VARIABLES } from "./meanings.js";

function keyTable(schema, meanings) {
  // `ask` and `deny` are explained with `allow`.
  const keys = [...keysOf(schema)].filter(([key]) => !/^(ask|deny)\./.test(key));
  const isParent = (key) => keys.some(([other]) => /^[.[]/.test(other.replace(key, "")));
  const lacking = keys.map(([key]) => key).filter((key) => !meanings[key] && !isParent(key));
  const gone = Object.keys(meanings).filter((key) => !keys.some(([other]) => other === key));
  if (lacking.length + gone.length > 0) {
    throw new Error(
      `evidence/reference/meanings.js lacks [${lacking}], and has [${gone}] to spare`,
    );
  }
  const rows = keys.filter(([key]) => meanings[key])
    .map(([key, values]) => [code(key), values, meanings[key]]);
  return table(["Key", "Takes", "Meaning"], rows);
}

function variableTable() {
  const names = Object.keys(VARIABLES).flatMap((list) => list.split(", "));
  const isExplained = (name) =>
    INTERNAL_VARIABLES.includes(name) ||
    names.some((one) => one.endsWith("*") ? name.startsWith(one.slice(0, -1)) : one === name);
  const files = globSync(`${ROOT}/{cli,host,runtime,skills,syscalls,wasm-tools}/**/*.ts`);
  const read = files.flatMap((file) =>
    [...Deno.readTextFileSync(file).matchAll(/[eE]nv(?:\.get)?\("([A-Z_]+)"\)/g)].map(([, name]) =>
      name
    )
  );
  const lacking = [...new Set(read)].filter((name) => !isExplained(name));
  if (lacking.length > 0) throw new Error(`evidence/reference/meanings.js lacks ${lacking}`);
  const rows = Object.entries(VARIABLES)
    .map(([list, meaning]) => [list.split(", ").map(code).join(", "), meaning]);
  return table(["Variable", "Meaning"], rows);
}

/** The pattern, what it matches, and what it does not. tests/docs_test.js tries each. */
export const GLOBS = [
  ["src", ["src", "src/a/b.ts"], ["src2", "lib/src"]],
  ["*.md", ["README.md", ".hidden.md"], ["docs/a.md"]],
  ["**/*.md", ["README.md", "docs/a/b.md"], ["a.mdx"]],
  ["src/*", ["src/a.ts", "src/a/b.ts"], ["src"]],
  ["log?.txt", ["log1.txt"], ["log10.txt"]],
  ["[ab].ts", ["a.ts"], ["c.ts"]],
  ["*.{js,ts}", ["a.js", "a.ts"], ["a.py"]],
];

export function settingsPage() {
  const globs = GLOBS.map(([pattern, ...lists]) => [
    code(pattern),
    ...lists.map((paths) => paths.map(code).join(", ")),
  ]);
  return `# Settings

A **policy** says what one task may do. The **config** says what exists on your machine, such as models and
servers, and grants nothing. Each is YAML or JSON, and an unknown key is an error. \`NAME\` is a name of your
choice, and \`[]\` an item of a list. \`deno task reference\` makes this page.

## Policy keys

Pass the file with \`--policy\`. [Policies](policies.md) has examples.

${keyTable(policySchema, POLICY)}

## Paths and globs

A path is relative to the workspace, unless it starts with \`/\` or \`~/\`. A rule that matches a folder covers all
under it. Unlike in \`.gitignore\`, a name with no slash matches only at the top.

${table(["Rule", "Matches", "Does not match"], globs)}

Case matters. \`!\`, \`(\`, \`)\` and \`|\` are ordinary characters. Quote a glob, or your shell will expand it.
The [reference](reference.md#flags-of-run) has the patterns of the other kinds.

## Config keys

The file is \`$XDG_CONFIG_HOME/libos/config.yaml\`, or that of \`--config\`. Addresses, headers, arguments and \`env\`
values of servers, endpoints and notices may hold \`\${VARIABLE}\` or \`\${VARIABLE:-default}\`.

${keyTable(configSchema, CONFIG)}

## Variables

A run reads these, those that your config or a rule's \`env\` names, and those that Git, a toolchain, a notice or
the terminal needs. [The fence](threat-model.md#three-fences) hides all others from it.

${variableTable()}
`;
}
