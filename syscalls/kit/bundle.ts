/** The files of a Skill or an image package, read whole, so that what is hashed is what is used. */
import { basename, join } from "node:path";
import { z } from "zod";
import { digestOf, type Label, type OwnTool, sha256 } from "../../runtime/mod.ts";
import { pluginTools } from "../../wasm-tools/plugins.ts";
import { jsonObject } from "./json-schema.ts";
import { isUnder } from "./paths.ts";
import { decodeFile } from "./text.ts";

const BUNDLE_FILES = 5000;
const BUNDLE_BYTES = 64 * 1024 * 1024;
const DEPTH = 32;

export interface Bundle {
  /** By path from its folder. */
  readonly files: ReadonlyMap<string, Uint8Array>;
  readonly executable: ReadonlySet<string>;
  readonly hash: string;
}

/** Throws for a link that leads out of the folder, and for a package past the limits. */
export function readBundle(folder: string): Bundle {
  const root = Deno.realPathSync(folder);
  const files = new Map<string, Uint8Array>();
  const executable = new Set<string>();
  let [bytes, entries] = [0, 0];
  const visit = (inner: string, depth: number): void => {
    const listed = [...Deno.readDirSync(join(root, inner))].sort((a, b) =>
      a.name < b.name ? -1 : 1
    );
    for (const { name, isSymlink } of listed) {
      if (name === ".git" || name === "node_modules") continue;
      const path = join(inner, name);
      if (isSymlink && !leadsInside(join(root, path), root)) {
        throw new Error(`its link ${path} leads out of its folder`);
      }
      const { isFile, isDirectory, size, mode } = Deno.statSync(join(root, path));
      if (++entries > BUNDLE_FILES || (bytes += size) > BUNDLE_BYTES || depth > DEPTH) {
        throw new Error(
          `it is past ${BUNDLE_FILES} files, ${BUNDLE_BYTES} bytes or ${DEPTH} levels`,
        );
      }
      if (isDirectory) visit(path, depth + 1);
      if (isFile) files.set(path, Deno.readFileSync(join(root, path)));
      if (isFile && mode! & 0o100) executable.add(path);
    }
  };
  visit("", 0);
  return {
    files,
    executable,
    hash: digestOf([...files].map(([path, content]) => [path, sha256(content)])),
  };
}

export function leadsInside(path: string, root: string): boolean {
  try {
    return isUnder(Deno.realPathSync(path), root);
  } catch {
    return false;
  }
}

export function writeBundle(
  { files, executable }: Pick<Bundle, "files" | "executable">,
  folder: string,
): void {
  Deno.mkdirSync(folder, { recursive: true });
  for (const [path, content] of files) {
    Deno.mkdirSync(join(folder, path, ".."), { recursive: true });
    Deno.writeFileSync(join(folder, path), content, { mode: executable.has(path) ? 0o755 : 0o644 });
  }
}

interface BundledTool {
  readonly tool: OwnTool;
  readonly code: Uint8Array;
}

const aboutSchema = z.object({
  description: z.string().optional(),
  inputSchema: jsonObject.optional(),
});

/**
 * The Tools of a package, each with its code: every `.wasm` plug-in, and every `tools/NAME.ts` that
 * exports `run`, described by its first comment or by `tools/NAME.json`.
 */
export async function bundledTools(
  { files }: Bundle,
  label: Label,
): Promise<{ tools: BundledTool[]; skipped: string[] }> {
  const tools: BundledTool[] = [];
  const skipped: string[] = [];
  const textOf = (path: string): string | undefined =>
    files.has(path) ? decodeFile(files.get(path)!)?.text : undefined;
  for (const [path, content] of files) {
    try {
      if (path.endsWith(".wasm")) {
        for (const tool of pluginTools(basename(path, ".wasm"), content)) {
          tools.push({ tool: { ...tool, label }, code: content });
        }
      }
      const name = /^tools\/([\w-]{1,64})\.[tj]s$/.exec(path)?.[1];
      if (!name) continue;
      const source = textOf(path) ?? "";
      (await import("../../wasm-tools/source.ts")).compileSource(source);
      const { description, inputSchema } = aboutSchema.parse(
        JSON.parse(textOf(`tools/${name}.json`) ?? "{}"),
      );
      const comment = /^\s*(?:\/\/(.*)|\/\*+([^]*?)\*\/)/.exec(source.slice(0, 4000))?.slice(1)
        .join("").replace(/\s*\n\s*\*?/g, " ").trim();
      const code = new TextEncoder().encode(source);
      const tool = {
        name,
        description: description ?? comment ?? name,
        inputSchema,
        code: sha256(code),
        label,
      };
      tools.push({ tool, code });
    } catch (error) {
      skipped.push(`${path}: ${(error as Error).message}`);
    }
  }
  return { tools, skipped };
}
