import { resolve } from "node:path";
import { setImmediate } from "node:timers";
import picomatch from "picomatch";
import { z } from "zod";
import {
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
  patternProblem,
  type Rule,
  segmentsOf,
  startsWith,
  type Syscall,
  UNTRUSTED,
  workspacePath,
} from "../../runtime/mod.ts";
import { within } from "../kit/bounded.ts";
import { isSealed } from "../kit/context.ts";
import { chargeRead, requireReadBudget } from "../kit/read-budget.ts";
import { decodeFile } from "../kit/text.ts";
import type { FileContext } from "./context.ts";
import { guarded, type Located, locateFile, pathSchema, planFile } from "./locate.ts";
import { compileSearch, type Match, matchLines } from "./match.ts";
import { FILE_BYTES, sizeOf } from "./read.ts";
import { noteLook } from "./seen.ts";
import type { Sieve } from "./ripgrep.ts";

const PAGE_MATCHES = 200;
/** Files are matched in batches, and one batch may take this long. */
const BATCH_BYTES = 2 * 1024 * 1024;
const BATCH_FILES = 2000;
const BATCH_MS = 2000;

interface Search {
  readonly pattern: string;
  readonly path?: string;
  readonly glob?: string;
  readonly offset?: number;
}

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

export function searchFiles(context: FileContext): Syscall {
  const input = z.strictObject({
    pattern: z.string().min(1).max(4096).describe(
      "A regular expression. Start with (?i) to ignore case.",
    ),
    path: pathSchema(context).optional(),
    glob: z.string().max(512).refine(
      (glob) => !glob || !patternProblem("read", glob),
      "too many stars",
    ).optional().describe("Such as *.ts"),
    offset: z.number().int().nonnegative().optional(),
  });
  return defineKernelSyscall<Search, z.infer<typeof output>, Located>({
    name: "search_files",
    description: "Find the lines that match a pattern, in the files that Git does not ignore.",
    input,
    output,
    flow: "ingress",
    yields: LOCAL,
    mutates: false,
    shownFor: "read",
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
    perform(args, operation) {
      noteLook(operation.run, operation.caller.id);
      return search(context, args, operation);
    },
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
  context: FileContext,
  args: Search,
  operation: KernelOperation<Located>,
): Promise<z.infer<typeof output>> {
  const { target: { real }, caller: { workspace } } = operation;
  const { offset = 0 } = args;
  const end = offset + PAGE_MATCHES;
  const pattern = compileSearch(args.pattern);
  const nameOf = (path: string): string =>
    path.startsWith(`${workspace}/`) ? path.slice(workspace.length + 1) : path;
  const onRoot = operation.permits({
    resource: `file:${workspacePath(workspace, real)}`,
    right: "read",
  });
  const inGlob = args.glob
    ? picomatch(args.glob, { dot: true, basename: !args.glob.includes("/") })
    : undefined;
  const isWanted = (path: string): boolean => {
    const name = nameOf(path);
    if (inGlob && !inGlob(name) && !inGlob(path.slice(real.length + 1) || name)) return false;
    const effect = operation.permits({ resource: `file:${name}`, right: "read" });
    // Who approved the search of a folder approved what asks inside it.
    return (effect === "allow" || (effect === "ask" && onRoot === "ask")) &&
      !isSealed(context, path);
  };

  const sourceOf = (path: string): string =>
    context.temporaryPath(operation.caller.id, path) ?? path;

  let labelOf = await operation.fileLabels(real);
  operation.taint(labelOf(real));
  const ceiling = join(operation.label, UNTRUSTED);
  const files = await filesToSearch(context, operation, {
    pattern,
    isWhole: onRoot !== "deny",
    keeps: (path) => isGuarded(labelOf(path)),
  });

  const matches: Match[] = [];
  const searched: string[] = [];
  let batch: { name: string; text: string }[] = [];
  let batchBytes = 0;
  let readBytes = 0;
  let skipped = 0;
  const scan = async (): Promise<void> => {
    const slow = "the pattern takes too long to match; write one without nested repeats";
    within(BATCH_MS * Math.ceil(batchBytes / BATCH_BYTES || 1), slow, () => {
      for (const { name, text } of batch) matchLines(pattern, name, text, matches, end + 1);
    });
    batch = [];
    batchBytes = 0;
    await new Promise((resolve) => setImmediate(resolve));
    operation.signal.throwIfAborted();
  };
  const budget = operation.remaining("readBytes");
  for (const path of files) {
    if (!isWanted(path)) continue;
    // A file with more to guard than the folder is left out, match or no match: either would tell.
    const label = labelOf(path);
    const bytes = isGuarded(label) && !isWithin(label, ceiling)
      ? undefined
      : readUpTo(sourceOf(path));
    if (!bytes) {
      skipped++;
      continue;
    }
    readBytes += bytes.length;
    if (readBytes > budget) {
      operation.charge({ readBytes: readBytes - bytes.length });
      requireReadBudget(operation, readBytes);
    }
    searched.push(path);
    const text = decodeFile(bytes)?.text;
    if (text) batch.push({ name: nameOf(path), text });
    batchBytes += bytes.length;
    if (batchBytes < BATCH_BYTES && batch.length < BATCH_FILES) continue;
    await scan();
    if (matches.length > end) break;
  }
  await scan();
  if (onRoot === "deny") {
    const reached = rulesBelow(operation, real)
      .map(({ effect, kind, pattern, literal }) => ({ effect, kind, pattern, literal }));
    operation.note("reached", reached);
  }
  labelOf = await operation.fileLabels(real);
  chargeRead(operation, readBytes);
  const matched = new Set(matches.map(({ path }) => path));
  for (const path of searched) {
    const label = labelOf(path);
    if (label !== LOCAL && (isGuarded(label) || matched.has(nameOf(path)))) operation.taint(label);
  }
  return {
    matches: matches.slice(offset, end),
    ...matches.length > end && { next: end },
    ...skipped > 0 && { skipped },
  };
}

/** In the order of their names. Some that cannot match may be left out, unless `keeps` wants them. */
async function filesToSearch(
  context: FileContext,
  operation: KernelOperation<Located>,
  { pattern, isWhole, keeps }: Pick<Sieve, "pattern" | "keeps"> & { isWhole: boolean },
): Promise<Iterable<string>> {
  const { target, signal, caller: { workspace } } = operation;
  const root = target.real;
  const temporary = context.temporaryPath(operation.caller.id, root);
  if (!guarded(target.shown, () => Deno.statSync(temporary ?? root).isDirectory)) {
    sizeOf({ ...target, temporary });
    return [root];
  }
  // What ripgrep reads cannot be counted, and it cannot keep to the parts that rules allow.
  if (isWhole && !temporary && operation.remaining("readBytes") === Infinity) {
    const { siftFiles } = await import("./ripgrep.ts");
    const sifted = await siftFiles({ root, workspace, pattern, signal, keeps });
    if (sifted) return sifted;
  }
  const { walkFiles } = await import("./walk.ts");
  const files = walkFiles(root, workspace, (folder) => {
    const resource = `file:${workspacePath(workspace, folder)}`;
    return !isSealed(context, folder) &&
      operation.permits({ resource, right: "read", mode: "screened" }) !== "deny";
  });
  if (!temporary) return files;
  const more = walkFiles(temporary, temporary, () => true).map((path) =>
    root + path.slice(temporary.length)
  );
  return new Set([...files, ...more]);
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
