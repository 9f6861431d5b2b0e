/** A server's request for input, as a question in the Human queue. */
import type { ElicitRequest, ElicitResult } from "@modelcontextprotocol/client";
import { z } from "zod";
import { CallError, messageOf } from "../../runtime/errors.ts";
import { checkArguments } from "../kit/json-schema.ts";

const TRIES = 3;

const field = z.looseObject({
  type: z.string().optional(),
  description: z.string().optional(),
  enum: z.array(z.unknown()).optional(),
  default: z.unknown().optional(),
});
const form = z.object({
  message: z.string().transform((text) => text.slice(0, 4000)),
  requestedSchema: z.looseObject({ properties: z.record(z.string(), field).default({}) }),
});
type Fields = Record<string, z.infer<typeof field>>;

/** `ask` gives the person's answer, and throws `denied` if they decline or nobody can be asked. */
export async function elicit(
  server: string,
  params: ElicitRequest["params"] | unknown,
  ask: (question: string) => string | Promise<string>,
): Promise<ElicitResult> {
  const request = form.safeParse(params).data;
  if (!request) return { action: "decline" };
  const fields = request.requestedSchema.properties;
  const lines = Object.entries(fields).map((
    [name, { type = "string", description, enum: choices, default: preset }],
  ) =>
    `  ${name} (${choices?.join(" | ") ?? type}${
      preset === undefined ? "" : `, default ${preset}`
    })${description ? `: ${description}` : ""}`
  );
  const how = lines.length > 1 ? "Answer as name=value, name=value or as JSON." : "";
  let complaint = "";
  for (let tries = 0; tries < TRIES; tries++) {
    let answer: string;
    try {
      answer = await ask(
        [`The MCP server ${server} asks: ${request.message}`, ...lines, how, complaint].filter(
          Boolean,
        ).join("\n"),
      );
    } catch (error) {
      if (error instanceof CallError && error.code === "denied") return { action: "decline" };
      throw error;
    }
    if (lines.length === 0 && /^no?$/i.test(answer.trim())) return { action: "decline" };
    try {
      const content = contentOf(answer.trim(), fields);
      checkArguments(request.requestedSchema, content);
      return { action: "accept", content };
    } catch (error) {
      complaint = `Your last answer did not fit: ${
        messageOf(error).replace(/^it was not run: | Mend the.*/g, "")
      }`;
    }
  }
  return { action: "cancel" };
}

function contentOf(answer: string, fields: Fields): NonNullable<ElicitResult["content"]> {
  const names = Object.keys(fields);
  const presets = names.flatMap((name) =>
    fields[name].default === undefined ? [] : [[name, fields[name].default]]
  );
  const pairs = answer === "" || names.length === 0
    ? []
    : answer.startsWith("{")
    ? Object.entries(JSON.parse(answer))
    : names.length === 1 && !answer.startsWith(`${names[0]}=`)
    ? [[names[0], answer]]
    : answer.split(/[,\n]\s*(?=[\w-]+=)/).map((pair) => pair.split(/=(.*)/s, 2));
  const typed = pairs.map((
    [name, value],
  ) => [name, typeof value === "string" ? valueOf(value, fields[name as string]?.type) : value]);
  return Object.fromEntries([...presets, ...typed]);
}

function valueOf(text: string, type?: string): unknown {
  if (type === "boolean") {
    return /^(y|yes|true)$/i.test(text) ? true : /^(n|no|false)$/i.test(text) ? false : text;
  }
  if (type === "number" || type === "integer") {
    return Number.isNaN(Number(text)) ? text : Number(text);
  }
  return type === "array" ? text.split(/\s*,\s*/) : text;
}
