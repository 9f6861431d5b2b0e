// Bundles the CLI, the library and each module that runs in a Deno of its own into one flat folder.
import { copyFileSync, existsSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { basename, dirname, join, relative, resolve } from "node:path";
import process from "node:process";
import { eagerFunctions } from "./eager.js";
import { manifest, ROOT, sources, SPAWNED_MODULE, TEXT_IMPORT } from "./sources.js";

export const DIST = join(ROOT, "dist");

/** These hold native code for each platform, so npm installs them beside the bundle. */
const NATIVE = /^(@lydell\/node-pty|@vscode\/ripgrep)/;
/** It has no permission to load anything later. */
const GUEST = "wasm-tools/guest/main.ts";
/** The launcher and the runtime, whose start a user waits for. */
const STARTS = ["cli/main.ts", "cli/fence/inside.ts"];
const TEXT = "?text";

const isOurs = (id) => id.startsWith(ROOT) && !id.slice(ROOT.length).includes("node_modules");
const outputOf = (path) => path.replace(/\.ts$/, "").replaceAll("/", "-");

export async function bundle(libraries) {
  const { build } = await libraries.load("rolldown");
  const spawned = [...sources()].flatMap(([path, text]) =>
    [...text.matchAll(SPAWNED_MODULE)].map(([, target]) => join(dirname(path), target))
  );
  const entries = [
    ["main", "cli/main.ts"],
    ["mod", "mod.ts"],
    ["zod", "packaging/zod.js"],
    ...[...new Set(spawned)].map((path) => [outputOf(path), path]),
  ];
  const used = new Set();
  // Each entry is bundled alone, so that all it needs at its start is in one file.
  for (const [name, path] of entries) {
    const { output } = await build({
      cwd: ROOT,
      input: { [name]: join(ROOT, path) },
      platform: "node",
      logLevel: "silent",
      preserveEntrySignatures: "allow-extension",
      external: [NATIVE, "pg-native"],
      // Its default build hides its own imports from a bundler.
      resolve: { alias: { "jsonc-parser": "jsonc-parser/lib/esm/main.js" } },
      plugins: [
        STARTS.includes(path) && [wholeZodApart(), eagerFunctions()],
        denoSyntax(libraries),
        lateBuiltins(),
      ],
      output: {
        dir: DIST,
        format: "esm",
        chunkFileNames: `${name}.[name].[hash].js`,
        codeSplitting: path !== GUEST && { groups: [{ name: "start", tags: ["$initial"] }] },
        // Names stay, so that a stack trace can be read.
        minify: { compress: false, mangle: false, codegen: { removeWhitespace: true } },
        comments: false,
      },
    });
    for (const id of output.flatMap(({ moduleIds = [] }) => moduleIds)) used.add(id);
  }
  const config = { nodeModulesDir: "manual", lock: false, unstable: ["lazy-dynamic-imports"] };
  writeFileSync(join(DIST, "deno.json"), JSON.stringify(config));
  writeFileSync(join(DIST, "NOTICES.txt"), noticesOf(used));
}

function denoSyntax({ modules }) {
  return {
    name: "deno-syntax",
    async resolveId(id, importer) {
      if (id.endsWith(".wasm")) {
        copyFileSync(join(modules, id), join(DIST, basename(id)));
        return { id: `./${basename(id)}`, external: true };
      }
      if (!importer || !isOurs(importer) || id.startsWith("node:")) return;
      const [path, suffix] = id.endsWith(TEXT) ? [id.slice(0, -TEXT.length), TEXT] : [id, ""];
      if (path.startsWith(".")) return suffix ? resolve(dirname(importer), id) : undefined;
      const found = await this.resolve(path, join(modules, "importer.js"));
      if (!found) throw new Error(`${importer} imports ${path}, which package.json lacks`);
      return { ...found, id: found.id + suffix };
    },
    load(id) {
      if (id.endsWith(TEXT)) {
        const text = readFileSync(id.slice(0, -TEXT.length), "utf8");
        return { code: `export default ${JSON.stringify(text)};`, moduleType: "js" };
      }
      if (!isOurs(id) || !/\.(ts|js)$/.test(id)) return;
      return readFileSync(id, "utf8")
        .replace(/^#!.*/, "")
        .replace(TEXT_IMPORT, `from "$1${TEXT}"`)
        .replace(SPAWNED_MODULE, (_, target) => {
          const path = relative(ROOT, resolve(dirname(id), target));
          return `import.meta.resolve("./${outputOf(path)}.js")`;
        });
    },
  };
}

/** Runtime Modules get all of zod. From a file of its own, it leaves the start only what we call. */
function wholeZodApart() {
  return {
    name: "whole-zod-apart",
    resolveId: (id, _, { kind }) =>
      id === "zod" && kind === "dynamic-import" ? { id: "./zod.js", external: true } : undefined,
  };
}

/** Deno takes several milliseconds to load each of these, so the bundle loads them on first use. */
function lateBuiltins() {
  const IMPORT =
    /^import \{([\w\s,]+)\} from "node:(fs|os|vm|timers|timers\/promises|util|zlib)";/gm;
  const OWN_REQUIRE = /import ?\{ ?createRequire ?\} ?from ?"node:module";/;
  const late = (module) => `globalThis.process.getBuiltinModule("node:${module}")`;
  return {
    name: "late-builtins",
    transform(code, id) {
      if (!isOurs(id) || !id.endsWith(".ts")) return;
      return code.replace(IMPORT, (line, list, module) => {
        const names = list.split(",").map((name) => name.trim().split(" as "));
        const exports = process.getBuiltinModule(module);
        if (!names.every(([name]) => /^[a-z]/.test(name) && exports[name]?.call)) return line;
        return names.map(([name, local = name]) =>
          `function ${local}(...args) { return ${late(module)}.${name}(...args); }`
        ).join(" ");
      });
    },
    // The bundler's own `require` serves the libraries that are CommonJS.
    renderChunk(code, { moduleIds }) {
      if (!moduleIds.some((id) => id.includes("rolldown/runtime"))) return;
      const made = `(url) => (name) => ${late("module")}.createRequire(url)(name)`;
      return code.replace(OWN_REQUIRE, `const createRequire = ${made};`);
    },
  };
}

/** The licence of every package that has code in the bundle. */
function noticesOf(ids) {
  const folders = [...ids].flatMap((id) => /^.*node_modules\/(@[^/]+\/)?[^/]+/.exec(id)?.[0] ?? []);
  const notices = [...new Set(folders)].filter((folder) => existsSync(folder)).map((folder) => {
    const { name, version, license } = JSON.parse(readFileSync(join(folder, "package.json")));
    const files = readdirSync(folder, { withFileTypes: true })
      .filter((entry) => entry.isFile() && /^(licen[cs]e|notice)/i.test(entry.name));
    const texts = files.map((entry) => readFileSync(join(folder, entry.name), "utf8"));
    return [`== ${name} ${version} (${license})`, ...texts].join("\n\n");
  });
  return [`${manifest.name} is bundled with these packages.`, ...notices.sort()].join("\n\n");
}
