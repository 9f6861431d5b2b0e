import { resolve } from "node:path";
import { setImmediate } from "node:timers";
import picomatch from "picomatch";
import { z } from "zod";
import {
  CallError,
  capabilitiesOf,
  compilePattern,
  defineKernelSyscall,
  fileResource,
  isGuarded,
  isWithin,
  join,
  type KernelOperation,
  lineage,
  LOCAL,
  messageOf,
  patternProblem,
  type Rule,
  segmentsOf,
  startsWith,
  type Syscall,
  UNTRUSTED,
  workspacePath,
} from "../../runtime/mod.ts";
import { within } from "../kit/bounded.ts";
import { isSealed, type ProviderContext } from "../kit/context.ts";
import { decodeFile } from "../kit/text.ts";
import { guarded, type Located, locateFile, pathSchema, planFile } from "./locate.ts";
import { FILE_BYTES, sizeOf } from "./read.ts";

const PAGE_MATCHES = 200;
/** A longer line is cut to this much around its match. */
const LINE_CHARS = 240;
/** Files are matched in batches, and one batch may take this long. */
const BATCH_BYTES = 2 * 1024 * 1024;
const BATCH_FILES = 2000;
const BATCH_MS = 2000;

const input = z.strictObject({
  pattern: z.string().min(1).max(4096).describe(
    "A regular expression. Start with (?i) to ignore case.",
  ),
  path: pathSchema.optional(),
  glob: z.string().max(512).refine(
    (glob) => !glob || !patternProblem("read", glob),
    "too many stars",
  ).optional().describe("Such as *.ts"),
  offset: z.number().int().nonnegative().optional(),
});
const match = z.object({
  path: z.string(),
  line: z.number(),
  text: z.string(),
  column: z.number().optional(),
});
const output = z.object({
  matches: z.array(match),
  next: z.number().optional().describe("The offset of the next page."),
  skipped: z.number().optional().describe("Files left out for their label or their size."),
});
type Match = z.infer<typeof match>;

export function searchFiles(context: ProviderContext): Syscall {
  return defineKernelSyscall<z.infer<typeof input>, z.infer<typeof output>, Located>({
    name: "search_files",
    description: "Find the lines that match a pattern, in the files that Git does not ignore.",
    ...{ input, output, flow: "ingress", yields: LOCAL, mutates: false, shownFor: "read" },
    plan({ path = "." }, caller) {
      // Refuses .git. Which right the folder itself needs is found out next.
      planFile(caller, path, []);
      return { needs: [{ resource: fileResource(caller, path), right: "read", mode: "screened" }] };
    },
    resolve({ path = "." }, operation) {
      const { caller } = operation;
      const whole = planFile(caller, path, ["read"]);
      const permitted = operation.permits(whole.needs![0]) === "allow";
      if (!permitted && rulesBelow(operation, resolve(caller.cwd, path)).length > 0) {
        return locateFile(context, caller, path, []);
      }
      if (!permitted) return whole;
      const found = locateFile(context, caller, path, ["read"]);
      return { ...found, needs: [...whole.needs!, ...found.needs ?? []] };
    },
    // A folder that only a person or a finite use can open is looked at no sooner than here.
    inspect: ({ path = "." }, { caller, target }) =>
      target ? {} : locateFile(context, caller, path, ["read"]),
    perform: (args, operation) => search(context, args, operation),
    render({ matches, next, skipped }) {
      const lines = matches.map(({ path, line, text, column }) =>
        `${/[\r\n]/.test(path) ? JSON.stringify(path) : path}:${line}:${text}${
          column ? ` [Cut. The match is at column ${column}; use read_file.]` : ""
        }`
      );
      if (lines.length === 0) lines.push("No match.");
      if (next) lines.push(`[Cut. Narrow the search, or go on with offset ${next}.]`);
      if (skipped) {
        lines.push(`[${skipped} labelled, very large or unreadable files were not searched.]`);
      }
      return lines.join("\n");
    },
  });
}

/** The allow rules that could match a file under a folder that is not itself allowed. */
function rulesBelow({ run, caller }: KernelOperation, folder: string): Rule[] {
  const segments = segmentsOf("read", folder, run.workspace);
  return lineage(run, caller.id).flatMap((process) => capabilitiesOf(run, process)).filter(
    (rule) => {
      if (rule.kind !== "read" || rule.effect !== "allow") return false;
      const { prefix, wild } = compilePattern(rule, run.workspace);
      return wild && startsWith(segments, prefix) ||
        (prefix.length > segments.length && startsWith(prefix, segments));
    },
  );
}

async function search(
  context: ProviderContext,
  args: z.infer<typeof input>,
  operation: KernelOperation<Located>,
): Promise<z.infer<typeof output>> {
  const { target: { real, shown }, caller: { workspace } } = operation;
  const { offset = 0 } = args;
  const pattern = compile(args.pattern);
  const inGlob = args.glob
    ? picomatch(args.glob, { dot: true, basename: !args.glob.includes("/") })
    : undefined;
  const nameOf = (path: string): string =>
    path.startsWith(`${workspace}/`) ? path.slice(workspace.length + 1) : path;
  const approved =
    operation.permits({ resource: `file:${workspacePath(workspace, real)}`, right: "read" }) ===
      "ask";
  const isFolder = guarded(shown, () => Deno.statSync(real).isDirectory);
  if (!isFolder) sizeOf(operation.target);
  const { walkFiles } = await import("./walk.ts");
  const files = !isFolder
    ? [real].values()
    : walkFiles(real, workspace, (folder) =>
      !isSealed(context, folder) &&
      operation.permits({ resource: `file:${nameOf(folder)}`, right: "read", mode: "screened" }) !==
        "deny");

  // A file with more to guard than the folder is left out, match or no match: either would tell.
  let labelOf = await operation.fileLabels(real);
  operation.taint(labelOf(real));
  const ceiling = join(operation.label, UNTRUSTED);
  const matches: Match[] = [];
  const searched: string[] = [];
  const budget = operation.remaining("readBytes");
  let [skipped, readBytes] = [0, 0];
  let batch: [path: string, text: string][] = [];
  let batchBytes = 0;
  const scan = async (): Promise<void> => {
    const slow = "the pattern takes too long to match; write one without nested repeats";
    within(BATCH_MS * Math.ceil(batchBytes / BATCH_BYTES || 1), slow, () => {
      for (const [path, text] of batch) {
        matchLines(pattern, path, text, matches, offset + PAGE_MATCHES + 1);
      }
    });
    [batch, batchBytes] = [[], 0];
    await new Promise((resolve) => setImmediate(resolve));
    operation.signal.throwIfAborted();
  };
  for (const path of files) {
    const name = nameOf(path);
    const inside = path.slice(real.length + 1);
    if (inGlob && !inGlob(name) && !inGlob(inside || name)) continue;
    const effect = operation.permits({ resource: `file:${name}`, right: "read" });
    if (effect === "deny" || (effect === "ask" && !approved)) continue;
    const label = labelOf(path);
    const bytes = isGuarded(label) && !isWithin(label, ceiling) ? undefined : readUpTo(path);
    if (!bytes) {
      skipped++;
      continue;
    }
    if (readBytes + bytes.length > budget) {
      throw new CallError(
        "budget_exhausted",
        "the search would read more than the readBytes budget has left",
      );
    }
    operation.charge({ readBytes: readBytes += bytes.length });
    searched.push(path);
    const text = decodeFile(bytes)?.text;
    if (text) batch.push([name, text]);
    if ((batchBytes += bytes.length) < BATCH_BYTES && batch.length < BATCH_FILES) continue;
    await scan();
    if (matches.length > offset + PAGE_MATCHES) break;
  }
  await scan();
  if (
    operation.permits({ resource: `file:${workspacePath(workspace, real)}`, right: "read" }) !==
      "allow" && !approved
  ) {
    operation.note(
      "reached",
      rulesBelow(operation, real).map(({ effect, kind, pattern, literal }) => ({
        effect,
        kind,
        pattern,
        literal,
      })),
    );
  }
  labelOf = await operation.fileLabels(real);
  const matched = new Set(matches.map(({ path }) => path));
  for (const path of searched) {
    const label = labelOf(path);
    if (label !== LOCAL && (isGuarded(label) || matched.has(nameOf(path)))) operation.taint(label);
  }
  return {
    matches: matches.slice(offset, offset + PAGE_MATCHES),
    ...matches.length > offset + PAGE_MATCHES && { next: offset + PAGE_MATCHES },
    ...skipped > 0 && { skipped },
  };
}

const scratch = new Uint8Array(256 * 1024);

/** A file's bytes, good until the next call. Most files take one read, and no call for their size. */
function readUpTo(path: string): Uint8Array | undefined {
  try {
    using file = Deno.openSync(path);
    const length = file.readSync(scratch) ?? 0;
    if (length < scratch.length) return scratch.subarray(0, length);
    return file.statSync().size > FILE_BYTES ? undefined : Deno.readFileSync(path);
  } catch {
    return undefined;
  }
}

function compile(pattern: string): RegExp {
  const source = pattern.replace(/^\(\?i\)/, "");
  const flags = `gm${source === pattern ? "" : "i"}${/\\p\{/i.test(source) ? "u" : ""}`;
  try {
    return new RegExp(source, flags);
  } catch (error) {
    throw new CallError(
      "invalid_arguments",
      `${messageOf(error)}. Put a backslash before a character that is meant as it is`,
    );
  }
}

function matchLines(
  pattern: RegExp,
  path: string,
  text: string,
  matches: Match[],
  limit: number,
): void {
  let [line, counted] = [1, 0];
  for (let from = 0; from < text.length && matches.length < limit;) {
    pattern.lastIndex = from;
    const at = pattern.exec(text)?.index;
    if (at === undefined || (at === text.length && text.endsWith("\n"))) return;
    const start = at === 0 ? 0 : text.lastIndexOf("\n", at - 1) + 1;
    from = text.indexOf("\n", at) + 1 || text.length + 1;
    const whole = text.slice(start, from - 1).replace(/\r$/, "");
    // The match in the whole text may have run over the end of its line.
    pattern.lastIndex = 0;
    const column = pattern.exec(whole)?.index;
    if (column === undefined) continue;
    for (; counted < start; counted = text.indexOf("\n", counted) + 1) line++;
    const left = Math.max(0, column - LINE_CHARS / 3);
    const cut = { text: whole.slice(left, left + LINE_CHARS).toWellFormed(), column: column + 1 };
    matches.push({ path, line, ...whole.length > LINE_CHARS ? cut : { text: whole } });
  }
}
