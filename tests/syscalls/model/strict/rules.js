// The rules that the three APIs share.
import { createHash } from "node:crypto";

export class Refused extends Error {
  constructor(message, status = 400) {
    super(message);
    this.status = status;
  }
}

export function demand(holds, message) {
  if (!holds) throw new Refused(message);
}

export function onlyFields(object, names, where) {
  const odd = Object.keys(object).find((name) => !names.split(" ").includes(name));
  demand(!odd, `${where}.${odd}: Extra inputs are not permitted`);
}

export function checkTools(tools) {
  demand(tools.length <= 128, "Invalid 'tools': array too long. Expected maximum length 128.");
  demand(new Set(tools.map(({ name }) => name)).size === tools.length, "tool names must be unique");
  for (const { name, schema } of tools) {
    demand(/^[\w-]{1,64}$/.test(name), `Invalid tool name ${name}`);
    const odd = ["anyOf", "oneOf", "allOf", "enum", "not"].find((key) => key in schema);
    demand(schema.type === "object" && !odd, `Invalid schema for ${name}: ${odd} at the top level`);
    JSON.stringify(schema, (_, part) => {
      demand(
        part?.type !== "array" || part.items,
        `Invalid schema for ${name}: array has no items`,
      );
      demand(!(part?.maxLength > 2000), "number of repetitions exceeds sane defaults");
      return part;
    });
  }
  return tools.map(({ name }) => name);
}

export const sign = (...parts) =>
  createHash("sha256").update(JSON.stringify(parts)).digest("base64");
export const tokensIn = (items) =>
  Math.ceil(items.reduce((sum, { length }) => sum + length, 0) / 4);
export const halves = (text) => [text.slice(0, text.length >> 1), text.slice(text.length >> 1)];
