/** SKILL.md as people publish it, which is often not quite YAML. */
import { basename, join } from "node:path";
import { leadsInside } from "../syscalls/kit/bundle.ts";
import { readTextFile } from "../syscalls/kit/text.ts";

export const SKILL_FILE = "SKILL.md";
/** Where Codex keeps a Skill's settings. */
const CODEX_FILE = "agents/openai.yaml";
const SKILL_BYTES = 1024 * 1024;
const DESCRIPTION_CHARS = 1024;
/** Keys with which other agents confine a Skill, or run it elsewhere. Its author must not count on them. */
const NOT_ENFORCED = ["disallowed-tools", "hooks", "context", "agent", "model"];
/** The key in other spellings, or under `metadata`, where the format's validator wants such keys. */
const USER_ONLY = /^\s*["']?disable[-_]?model[-_]?invocation["']?\s*:\s*["']?(true|yes|on|1)\b/i;
/** A line that every YAML parser reads as it stands. */
const PLAIN_LINE = /^[\w-]+: +\w[^#]*$|^$/;

export interface SkillText {
  readonly name: string;
  readonly description: string;
  readonly instructions: string;
  /** False when only the user may start it. */
  readonly modelInvocable: boolean;
  /** False when it is no slash command. */
  readonly userInvocable: boolean;
  readonly argumentHint?: string;
  /** What it needs of the machine. */
  readonly compatibility?: string;
  /** Its keys that would restrict it in another agent, and do nothing here. */
  readonly ignoredKeys?: readonly string[];
}

/** Reads the Skill in a real folder. Throws an error that says why it is none. */
export async function readSkill(folder: string): Promise<SkillText> {
  const read = (name: string): string => {
    const file = join(folder, name);
    if (!Deno.statSync(file).isFile) throw new Error("it is not a file");
    if (!leadsInside(file, Deno.realPathSync(folder))) {
      throw new Error("it is a link that leads out of its folder");
    }
    return readTextFile(file, SKILL_BYTES);
  };
  const skill = await parseSkill(read(SKILL_FILE), basename(folder));
  const hasSettings = Deno.readDirSync(folder).some(({ name }) => name === "agents");
  const settings = hasSettings ? await Promise.try(read, CODEX_FILE).catch(() => "") : "";
  const explicit = /^[^#\n]*\ballow_implicit_invocation["']?: *["']?false\b/im.test(settings);
  return explicit ? { ...skill, modelInvocable: false } : skill;
}

/** Throws an error that says why it is no Skill. */
export async function parseSkill(text: string, folderName: string): Promise<SkillText> {
  const parts = split(text);
  // Loading the YAML parser takes longer than reading a hundred Skills without it.
  if (parts.head.every((line) => PLAIN_LINE.test(line))) return skillOf(parts, folderName);
  const { parseDocument } = await import("yaml");
  const document = parseDocument(parts.head.join("\n"), { schema: "failsafe", uniqueKeys: false });
  return skillOf(parts, folderName, document.errors.length === 0 ? document : undefined);
}

/** The same at once, for front matter that is only plain `key: value` lines. */
export function parsePlainSkill(text: string, folderName: string): SkillText {
  return skillOf(split(text), folderName);
}

interface Parts {
  readonly head: readonly string[];
  readonly body: string;
}

function split(text: string): Parts {
  const lines = text.replace(/\r\n?/g, "\n").trimStart().split("\n");
  const end = lines.findIndex((line, i) => i > 0 && line.trimEnd() === "---");
  if (lines[0].trimEnd() !== "---" || end < 0) {
    throw new Error("it has no front matter between two lines of ---");
  }
  return { head: lines.slice(1, end), body: lines.slice(end + 1).join("\n").trim() };
}

function skillOf(
  { head, body }: Parts,
  folderName: string,
  yaml?: { get(key: string): unknown },
): SkillText {
  const valueOf = (key: string): string => {
    const strict = yaml?.get(key);
    const value = typeof strict === "string" ? strict : looseValue(head, key);
    return value.replace(/\s+/g, " ").trim();
  };
  const name = valueOf("name") || folderName;
  if (!valueOf("description")) throw new Error("it has no description");
  if (name.length > 64 || /^\.|[/\\\p{C}]/u.test(name)) {
    throw new Error("its name must have up to 64 characters, no slash, and no dot in front");
  }
  const isSet = (key: string, otherwise: boolean): boolean => {
    const value = valueOf(key).replace(/\s+#.*/, "");
    if (value === "") return otherwise;
    if (/^(true|yes|on|1)$/i.test(value)) return true;
    if (/^(false|no|off|0)$/i.test(value)) return false;
    throw new Error(`its ${key} must be true or false`);
  };
  const description = `${valueOf("description")} ${valueOf("when_to_use")}`.trim();
  const ignoredKeys = NOT_ENFORCED.filter((key) => head.some((line) => line.startsWith(`${key}:`)));
  return {
    name,
    description: description.slice(0, DESCRIPTION_CHARS),
    instructions: body,
    modelInvocable: !isSet("disable-model-invocation", false) &&
      !head.some((line) => USER_ONLY.test(line)),
    userInvocable: isSet("user-invocable", true),
    argumentHint: valueOf("argument-hint").slice(0, DESCRIPTION_CHARS) || undefined,
    compatibility: valueOf("compatibility").slice(0, DESCRIPTION_CHARS) || undefined,
    ignoredKeys: ignoredKeys.length > 0 ? ignoredKeys : undefined,
  };
}

/** All after `key:`, with the indented lines below it. */
function looseValue(lines: readonly string[], key: string): string {
  const start = lines.findIndex((line) => line.startsWith(`${key}:`));
  if (start < 0) return "";
  const end = lines.findIndex((line, i) => i > start && /^\S/.test(line));
  const first = lines[start].slice(key.length + 1).trim().replace(/^[>|][+-]?$/, "");
  return [first, ...lines.slice(start + 1, end < 0 ? undefined : end)].join(" ").trim().replace(
    /^(["'])(.*)\1$/s,
    "$2",
  );
}
