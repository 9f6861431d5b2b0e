/** A server's request for input, as a question in the Human queue. */
import type { ElicitRequest, ElicitResult } from "@modelcontextprotocol/client";
import { z } from "zod";
import { CallError, messageOf } from "../../runtime/errors.ts";
import { checkArguments } from "../kit/json-schema.ts";

const TRIES = 3;
const YES = /^(y|yes|true|ok|okay|accept)$/i;
const NO = /^(n|no|false|decline|cancel)$/i;

const field = z.looseObject({
  type: z.string().optional(),
  description: z.string().optional(),
  enum: z.array(z.unknown()).optional(),
  oneOf: z.array(z.object({ const: z.unknown(), title: z.string().optional() })).optional()
    .catch(undefined),
  default: z.unknown().optional(),
});
const form = z.object({
  message: z.string().transform((text) => text.slice(0, 4000)),
  requestedSchema: z.looseObject({ properties: z.record(z.string(), field).default({}) }),
});
type Field = z.infer<typeof field>;
type Fields = Record<string, Field>;

/** `ask` gives the person's answer, and throws `denied` if they decline or nobody can be asked. */
export async function elicit(
  server: string,
  params: ElicitRequest["params"] | unknown,
  ask: (question: string) => string | Promise<string>,
): Promise<ElicitResult> {
  const request = form.safeParse(params).data;
  if (!request) return { action: "decline" };
  const fields = request.requestedSchema.properties;
  const lines = Object.entries(fields).map(([name, about]) => lineOf(name, about));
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
    if (lines.length === 0 && !YES.test(answer.trim())) {
      if (NO.test(answer.trim())) return { action: "decline" };
      complaint = "Answer yes or no.";
      continue;
    }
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

function lineOf(name: string, about: Field): string {
  const { type = "string", description, enum: plain, oneOf, default: preset } = about;
  const choices = plain ??
    oneOf?.map((one) => one.title ? `${one.const} for ${one.title}` : one.const);
  const kind = (choices?.join(" | ") ?? type) + (preset === undefined ? "" : `, default ${preset}`);
  return `  ${name} (${kind})${description ? `: ${description}` : ""}`;
}

function contentOf(answer: string, fields: Fields): NonNullable<ElicitResult["content"]> {
  const presets = Object.entries(fields).filter(([, about]) => about.default !== undefined)
    .map(([name, about]) => [name, about.default]);
  const given = Object.entries(valuesIn(answer, Object.keys(fields))).map(([name, value]) => [
    name,
    typeof value === "string" ? valueOf(value, fields[name]?.type) : value,
  ]);
  return Object.fromEntries([...presets, ...given]);
}

function valuesIn(answer: string, names: readonly string[]): Record<string, unknown> {
  if (answer === "" || names.length === 0) return {};
  if (answer.startsWith("{")) return JSON.parse(answer);
  if (names.length === 1 && !answer.startsWith(`${names[0]}=`)) return { [names[0]]: answer };
  const pairs = answer.split(/[,\n]\s*(?=[\w-]+=)/).map((pair) => pair.split(/=(.*)/s, 2));
  return Object.fromEntries(pairs);
}

function valueOf(text: string, type?: string): unknown {
  if (type === "boolean" && (YES.test(text) || NO.test(text))) return YES.test(text);
  if (type === "number" || type === "integer") {
    return Number.isNaN(Number(text)) ? text : Number(text);
  }
  return type === "array" ? text.split(/\s*,\s*/) : text;
}
