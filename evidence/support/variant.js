import { cpSync } from "node:fs";
import { join } from "node:path";

const PARTS = [
  "runtime",
  "host",
  "syscalls",
  "skills",
  "wasm-tools",
  "cli",
  "evidence",
  "tests/support",
  "mod.ts",
  "deno.json",
  "deno.lock",
  "package.json",
];

/**
 * Runs a script in a changed copy of the project, and returns the JSON that it prints. The product has
 * no switch that turns a check off. Each change is a file, a piece of it, and what is put in its place.
 */
export async function inVariant(changes, script, ...args) {
  const copy = await Deno.makeTempDir({ prefix: "libos-variant-" });
  try {
    for (const part of PARTS) {
      cpSync(join(import.meta.dirname, "../..", part), join(copy, part), { recursive: true });
    }
    for (const [file, piece, replacement] of changes) {
      const text = Deno.readTextFileSync(join(copy, file));
      if (!text.includes(piece)) throw new Error(`${file} no longer has: ${piece}`);
      Deno.writeTextFileSync(join(copy, file), text.replace(piece, replacement));
    }
    const { stdout } = await new Deno.Command(Deno.execPath(), {
      args: ["run", "-A", script, ...args],
      cwd: copy,
      stderr: "inherit",
    }).output();
    return JSON.parse(new TextDecoder().decode(stdout));
  } finally {
    await Deno.remove(copy, { recursive: true });
  }
}
