// deno task publish [FLAG…] and deno task compile [FLAG…]: each works on a copy of the sources.
import { cpSync } from "node:fs";
import { dirname, join, resolve } from "node:path";
import { ROOT, sources } from "./sources.js";

const TEXT_STATEMENT = /^import (\w+) from "([^"]+)" with \{\s*type: "text",?\s*\};/gm;

/**
 * In the copy each text import is a string, since JSR may refuse those. Its config lacks
 * `lazy-dynamic-imports`, under which `deno compile` would leave every command out.
 */
export function stage(folder) {
  for (const [path, code] of sources()) {
    const inlined = code.replace(TEXT_STATEMENT, (_, name, target) => {
      const file = target.startsWith(".")
        ? join(ROOT, dirname(path), target)
        : new URL(import.meta.resolve(target));
      return `const ${name}: string = ${JSON.stringify(Deno.readTextFileSync(file))};`;
    });
    Deno.mkdirSync(dirname(join(folder, path)), { recursive: true });
    Deno.writeTextFileSync(join(folder, path), inlined);
  }
  for (const file of ["README.md", "LICENSE", "package.json", "deno.lock"]) {
    cpSync(join(ROOT, file), join(folder, file));
  }
  const { name, version, license, exports, nodeModulesDir } = JSON.parse(
    Deno.readTextFileSync(join(ROOT, "deno.json")),
  );
  const config = { name, version, license, exports, nodeModulesDir };
  Deno.writeTextFileSync(join(folder, "deno.json"), JSON.stringify(config, null, 2));
}

const COMMANDS = {
  publish: (flags) => ["publish", ...flags],
  compile: (flags) => [
    ...["compile", "-A", "--no-prompt", "--no-check", "--exclude-unused-npm", ...flags],
    ...flags.includes("--output") ? [] : ["--output", resolve("libos")],
    "cli/binary/main.ts",
  ],
};

if (import.meta.main) {
  const [command, ...flags] = Deno.args;
  const cwd = Deno.makeTempDirSync({ prefix: "libos-stage-" });
  try {
    stage(cwd);
    const deno = new Deno.Command(Deno.execPath(), { args: COMMANDS[command](flags), cwd });
    Deno.exitCode = (await deno.spawn().status).code;
  } finally {
    Deno.removeSync(cwd, { recursive: true });
  }
}
