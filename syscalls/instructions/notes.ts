/** The instructions that a project keeps for agents, from its repository's top down to the process's folder. */
import { dirname, join, relative } from "node:path";
import {
  callDirect,
  fileResource,
  judge,
  type Process,
  type Run,
  subjectOf,
} from "../../runtime/mod.ts";

/** In each folder the first that has something to say counts. */
const NAMES = ["AGENTS.md", "CLAUDE.md", ".claude/CLAUDE.md"];
/** Compaction cannot cut the system prompt, so notes get about a quarter of the context. */
const CHARS_PER_CONTEXT_TOKEN = 0.75;
const CUT = "[Cut. Read the file for the rest.]";

export async function projectNotes(run: Run, process: Process): Promise<string> {
  const notes: string[] = [];
  let room: number | undefined;
  for (const folder of foldersOf(run.workspace, process.cwd)) {
    for (const name of NAMES) {
      const path = join(folder, name);
      const text = isFreeToRead(run, process, path) && await read(run, process, path);
      if (!text) continue;
      room ??= await roomFor(run, process);
      const shown = text.length > room ? `${text.slice(0, room).toWellFormed()}\n${CUT}` : text;
      room = Math.max(0, room - text.length);
      notes.unshift(`The project's ${relative(process.cwd, path)} says:\n\n${shown}`);
      break;
    }
  }
  if (notes.length === 0) return "";
  const deeper =
    "A folder further down may have such a file of its own: read it before you work there.";
  return [...notes, deeper].join("\n\n");
}

async function roomFor(run: Run, { model }: Process): Promise<number> {
  const { contextTokens } = await run.bindings.model(model).limits();
  return Math.floor(contextTokens * CHARS_PER_CONTEXT_TOKEN);
}

/** From the inside out. Above the workspace, only the folders of a repository that holds it count. */
function foldersOf(workspace: string, cwd: string): string[] {
  const folders: string[] = [];
  let unsure = false;
  for (let folder = cwd;; folder = dirname(folder)) {
    folders.push(folder);
    const top = folder.length <= workspace.length ? exists(join(folder, ".git")) : false;
    if (top) return folders;
    unsure ||= top === undefined;
    if (folder === dirname(folder)) break;
  }
  // Where the fence hides the answer, a rule names the file itself or it is not read.
  return unsure ? folders : folders.filter(({ length }) => length >= workspace.length);
}

/** Nothing where libos may not look. */
function exists(path: string): boolean | undefined {
  try {
    return Boolean(Deno.statSync(path));
  } catch (error) {
    return error instanceof Deno.errors.NotCapable ? undefined : false;
  }
}

/** Reading must cost no question and no finite use. */
function isFreeToRead(run: Run, { id, cwd }: Process, path: string): boolean {
  const uses = new Map<string, number>();
  const resource = fileResource({ workspace: run.workspace, cwd }, path);
  const findings = judge(subjectOf(run, id), { resource, right: "read" }, uses);
  return uses.size === 0 && findings.every(({ effect }) => effect === "allow") &&
    exists(path) === true;
}

async function read(run: Run, { id }: Process, path: string): Promise<string | undefined> {
  const call = { process: id, origin: "runtime", tool: "read_file", args: { path } } as const;
  const reply = await callDirect(run, { ...call, signal: AbortSignal.abort() });
  const { content, next } = reply.ok ? reply.result as { content?: string; next?: unknown } : {};
  const text = content?.trim();
  return text && next ? `${text}\n${CUT}` : text;
}
