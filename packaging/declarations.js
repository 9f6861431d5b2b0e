// The library's types: declarations of mod.ts, and of the files that those lead to.
import { execFileSync } from "node:child_process";
import { mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import process from "node:process";
import { ROOT } from "./sources.js";

export function declarations({ modules }, folder) {
  const scratch = mkdtempSync(join(tmpdir(), "libos-types-"));
  try {
    const compilerOptions = {
      target: "esnext",
      module: "preserve",
      strict: true,
      noCheck: true,
      declaration: true,
      emitDeclarationOnly: true,
      allowImportingTsExtensions: true,
      types: [],
      paths: { zod: [join(modules, "zod")] },
      rootDir: ROOT,
      outDir: scratch,
    };
    const project = join(scratch, "tsconfig.json");
    writeFileSync(project, JSON.stringify({ compilerOptions, files: [join(ROOT, "mod.ts")] }));
    execFileSync(process.execPath, [join(modules, "typescript/bin/tsc"), "--project", project], {
      stdio: ["ignore", 2, 2],
    });
    const reached = new Set(["mod.d.ts"]);
    for (const path of reached) {
      const text = readFileSync(join(scratch, path), "utf8")
        .replace(/(from |import\()"(\.[^"]+)\.ts"/g, (_, start, target) => {
          reached.add(join(dirname(path), `${target}.d.ts`));
          return `${start}"${target}.js"`;
        });
      mkdirSync(dirname(join(folder, path)), { recursive: true });
      writeFileSync(join(folder, path), text);
    }
  } finally {
    rmSync(scratch, { recursive: true });
  }
}
