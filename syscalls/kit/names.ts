import { sha256 } from "../../runtime/mod.ts";

const NAME_CHARS = 64;

/**
 * The name under which a model sees the Tool of a server: `SERVER__TOOL`. One that has to be changed
 * ends in a hash of what it was, so it depends on no other name and is the same every time.
 */
export function toolName(server: string, tool: string): string {
  const plain = `${server}__${tool}`;
  if (/^[\w-]+$/.test(plain) && plain.length <= NAME_CHARS && !/__|_$/.test(server)) return plain;
  return `${plain.replace(/[^\w-]/g, "_").slice(0, NAME_CHARS - 9)}_${
    sha256(`${server}/${tool}`).slice(0, 8)
  }`;
}
