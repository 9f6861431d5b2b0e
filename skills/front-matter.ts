/** SKILL.md as people publish it, which is often not quite YAML. */

const DESCRIPTION_CHARS = 1024;

export interface SkillText {
  readonly name: string;
  readonly description: string;
  readonly instructions: string;
}

/** Throws an error that says why it is no Skill. Keys other than the two that we use are ignored. */
export async function parseSkill(text: string, folderName: string): Promise<SkillText> {
  const lines = text.replace(/\r\n?/g, "\n").trimStart().split("\n");
  const end = lines.findIndex((line, i) => i > 0 && line.trimEnd() === "---");
  if (lines[0].trimEnd() !== "---" || end < 0) {
    throw new Error("it has no front matter between two lines of ---");
  }
  const head = lines.slice(1, end);
  const { parseDocument } = await import("yaml");
  const document = parseDocument(head.join("\n"), { schema: "failsafe", uniqueKeys: false });
  const valueOf = (key: string): string => {
    const strict = document.errors.length === 0 ? document.get(key) : undefined;
    return (typeof strict === "string" ? strict : looseValue(head, key)).replace(/\s+/g, " ")
      .trim();
  };
  const [name, description] = [valueOf("name") || folderName, valueOf("description")];
  if (!description) throw new Error("it has no description");
  if (name.length > 64 || /^\.|[/\\\p{C}]/u.test(name)) {
    throw new Error("its name must have up to 64 characters, no slash, and no dot in front");
  }
  return {
    name,
    description: description.slice(0, DESCRIPTION_CHARS),
    instructions: lines.slice(end + 1).join("\n").trim(),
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
