/** A program's request: what it would reach, how much it may use, and the two changes made to it. */
import { Buffer } from "node:buffer";
import { CallError } from "../../../runtime/mod.ts";
import { OUTPUT_FIELDS } from "../limits.ts";
import type { Route, Upstream } from "./routes.ts";

export type Body = Record<string, unknown> & { readonly model: string };

/** Stands for every host: where a provider's own tool goes is not known beforehand. */
export const ANY_HOST = "*";

export interface Asked {
  readonly bytes: Uint8Array;
  readonly body: Body;
  /** What the provider would connect to for it, as `host:port` or {@link ANY_HOST}. */
  readonly hosts: readonly string[];
  /** The tools that the provider would run itself. */
  readonly hostedTools: readonly string[];
  /** Tokens by which pictures and schemas fall short of their bytes. */
  readonly slack: number;
  /** The program's own limit for one reply, and how many replies it asks for. */
  readonly outputTokens?: number;
  readonly choices: number;
}

/** The tools that the program runs, and that therefore run in the sandbox. */
const CLIENT_TOOL =
  /^(function|custom|namespace|local_shell|apply_patch|tool_search.*|computer.*|(bash|text_editor|memory)_\d+)$/;
/** A stored `prompt` may bring tools of its own. */
const HOSTED_FIELDS = ["web_search_options", "search_parameters", "plugins", "prompt"];
const SEARCHING_MODEL = /:online$|-search-|^(perplexity\/|sonar|groq\/compound)/;
const IMAGE_TOKENS = 6000;
const DEEPEST = 200;
const LEAST_THINKING_TOKENS = 1024;
/** What a tool is called with, and what describes it, is the program's own data. */
const OPAQUE = ["parameters", "input_schema", "schema", "metadata"];

export function readRequest(bytes: Uint8Array): Asked {
  let body: Body;
  try {
    body = JSON.parse(new TextDecoder().decode(bytes));
  } catch {
    throw new CallError("invalid_arguments", "the request is not JSON");
  }
  if (typeof body?.model !== "string" || !/^[^\p{Cc}]{1,200}$/u.test(body.model)) {
    throw new CallError("invalid_arguments", "the request names no model");
  }
  if (body.background) {
    throw new CallError("invalid_arguments", "a background response cannot be metered");
  }
  const hosts = new Set<string>();
  const hostedTools = new Set<string>();
  let slack = Math.floor(JSON.stringify(body.tools ?? "").length / 2);
  const visit = (value: unknown, depth: number): void => {
    if (typeof value !== "object" || value === null) return;
    if (depth > DEEPEST) throw new CallError("invalid_arguments", "the request nests too deeply");
    const node = value as Record<string, unknown>;
    for (const key in node) {
      const inner = node[key];
      if (typeof inner === "string") {
        const isImage = key === "data" && String(node.media_type).startsWith("image/");
        const isAddress = key === "url" || key.endsWith("_url");
        if (isImage || isAddress && inner.startsWith("data:image/")) {
          slack += inner.length - IMAGE_TOKENS;
        } else if (isAddress && !inner.startsWith("data:") && !isCitation(node)) {
          hosts.add(hostOf(inner));
        }
      } else if (key === "tools" && Array.isArray(inner)) {
        for (const tool of inner.map(Object).filter(isHosted)) {
          hostedTools.add(String(tool.type));
          for (const host of reachOf(tool)) hosts.add(host);
        }
        visit(inner, depth + 1);
      } else if (!OPAQUE.includes(key) && !(key === "input" && node.type === "tool_use")) {
        visit(inner, depth + 1);
      }
    }
  };
  visit(body, 0);
  const features = HOSTED_FIELDS.filter((field) => [body[field] ?? []].flat().length > 0);
  if (SEARCHING_MODEL.test(body.model)) features.push(body.model);
  for (const feature of features) hostedTools.add(feature);
  if (features.length > 0) hosts.add(ANY_HOST);
  const limits = OUTPUT_FIELDS.map((field) => body[field]).filter(isCount);
  return {
    bytes,
    body,
    hosts: [...hosts],
    hostedTools: [...hostedTools].map((name) => name.slice(0, 64)).slice(0, 20),
    slack,
    outputTokens: limits.length > 0 ? Math.max(...limits) : undefined,
    choices: isCount(body.n) ? body.n : 1,
  };
}

function isHosted(tool: Record<string, unknown>): boolean {
  const { type = "custom", environment, external_web_access } = tool;
  if (type === "shell") return (Object(environment).type ?? "local") !== "local";
  // This one searches the provider's own copy, and reaches nobody else.
  if (type === "web_search" && external_web_access === false) return false;
  return type !== null && !CLIENT_TOOL.test(String(type));
}

/** Where a provider's tool can go, apart from the addresses that the request itself holds. */
function reachOf(tool: Record<string, unknown>): string[] {
  if (tool.type === "mcp_toolset" || tool.type === "mcp" && tool.server_url) return [];
  const domains = tool.allowed_domains ?? Object(tool.filters).allowed_domains;
  const bounded = /^web_(search|fetch)/.test(String(tool.type)) && Array.isArray(domains);
  return bounded && domains.length > 0
    ? domains.map((name) => hostOf(`https://${name}`))
    : [ANY_HOST];
}

/** An address in the record of an earlier search is not fetched again. */
function isCitation({ type }: Record<string, unknown>): boolean {
  return /citation|_result|^(open_page|find_in_page)$/.test(String(type));
}

function hostOf(address: string): string {
  const url = URL.parse(address);
  if (!url?.hostname || !/^https?:$/.test(url.protocol)) return ANY_HOST;
  return `${url.hostname}:${url.port || (url.protocol === "https:" ? 443 : 80)}`;
}

function isCount(value: unknown): value is number {
  return Number.isInteger(value) && (value as number) > 0;
}

/** The request as it goes on: its own bytes, unless it needs a lower limit or must ask for usage. */
export function outgoing(
  { bytes, body, outputTokens, choices }: Asked,
  route: Route,
  { profile }: Upstream,
  limit: number | undefined,
): Uint8Array {
  const changes: Record<string, unknown> = {};
  const options = Object(body.stream_options);
  if (route.api === "chat" && body.stream && !options.include_usage) {
    changes.stream_options = { ...options, include_usage: true };
  }
  if (limit !== undefined && route.billing === "limited") {
    const each = Math.max(1, Math.floor(limit / choices));
    const fields = {
      chat: ["max_tokens", "max_completion_tokens"],
      responses: ["max_output_tokens"],
      anthropic: ["max_tokens"],
    }[route.api];
    const given = fields.filter((field) => isCount(body[field]));
    const reasons = /^(gpt-([5-9]|\d\d)|o\d)/.test(profile.model);
    if (given.length === 0) changes[reasons ? fields.at(-1)! : fields[0]] = each;
    else if (outputTokens! > each) {
      for (const field of given) changes[field] = Math.min(each, body[field] as number);
    }
    // Thinking must fit inside the limit, or the request is refused.
    const thinking = Object(body.thinking);
    if ("max_tokens" in changes && thinking.budget_tokens >= each) {
      const budget_tokens = Math.max(LEAST_THINKING_TOKENS, Math.floor(each * 0.75));
      changes.thinking = budget_tokens < each ? { ...thinking, budget_tokens } : undefined;
    }
  }
  if (Object.keys(changes).length === 0) return bytes;
  return Buffer.from(JSON.stringify({ ...body, ...changes }));
}
