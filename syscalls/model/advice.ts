/** A failure in words: what happened, the provider's reason, and what would mend it. */
import { nearest } from "../kit/nearest.ts";
import type { Env } from "../kit/places.ts";
import { PRESET_NAMES, type ResolvedProfile } from "./address.ts";
import { type Failure, OUT_OF_CREDIT } from "./failure.ts";
import { certificateAdvice, proxyVariableFor } from "./network.ts";
import { mayPass } from "./patience.ts";

const UNKNOWN_MODEL =
  /(unknown|invalid|no such|not a valid|unsupported) model|\bmodel\b.{0,80}(not exist|not found|decommissioned)/i;
/** What people call a provider that has a prefix. */
const OTHER_NAMES = new Map([["claude", "anthropic"], ["google", "gemini"], ["gemini", "gemini"]]);

export function describeFailure(
  { baseUrl }: ResolvedProfile,
  { status, reason, kind }: Failure,
): string {
  const { origin, pathname } = new URL(baseUrl);
  const what = status ? `answered ${status}` : "failed";
  const place = origin + pathname.replace(/\/$/, "");
  return `The model at ${place} ${kind === "unreachable" ? "cannot be reached" : what}: ${reason}`;
}

export function adviceFor(profile: ResolvedProfile, failure: Failure, env: Env): string {
  const { status = 0, kind, reason, code = "", waitMs = 0 } = failure;
  const address = profile.addressEnv ?? "the profile's baseUrl";
  const ending = profile.api === "anthropic" ? "" : ": most end in /v1";
  if (kind === "unreachable") return unreachableAdvice(profile, reason, address, env);
  if (code === "web_page") return `Check the address in ${address}${ending}.`;
  if (status >= 300 && status < 400) {
    return `libos follows no redirect. Put the new address in ${address}.`;
  }
  if (status === 407) return "Put the proxy's user and password in HTTPS_PROXY or HTTP_PROXY.";
  if (status === 402 || OUT_OF_CREDIT.test(code) || /credit balance/i.test(reason)) {
    return "Add credit or raise the account's limit, or take another --model.";
  }
  if (status !== 401 && isAboutModel(failure)) {
    const pull = profile.preset === "ollama" ? `, or run "ollama pull ${profile.model}"` : "";
    return `Check the model's name, "${profile.model}"${pull}. ${prefixAdvice(profile)}`.trim();
  }
  const isAboutKey = /api.?key|authenticat/i.test(`${code} ${reason}`);
  if (status === 401 || status === 403 || (isAboutKey && status < 429)) {
    return keyAdvice(profile, status === 403 && !isAboutKey);
  }
  if (status === 404 || status === 405) {
    return `Check the model's name, and the address in ${address}${ending}.`;
  }
  if (/tools/i.test(reason) && /too (long|many)|maximum|at most/i.test(reason)) {
    return "Offer it fewer Tools: leave out an MCP server, or pass --deny-mcp or --deny-tool.";
  }
  if (/not support tools|support tool use|--jinja|enable-auto-tool-choice/i.test(reason)) {
    return "libos needs a model and a server that take Tool calls.";
  }
  if (waitMs > 60_000) return `It asks to wait for ${Math.ceil(waitMs / 60_000)} minutes.`;
  return mayPass(failure) ? "Resume the run later, or with another --model." : "";
}

function isAboutModel({ status, reason, code = "" }: Failure): boolean {
  return /model_(not_found|decommissioned)|invalid_model/.test(code) ||
    (status === 404 && /\bmodels?\b/i.test(reason)) || UNKNOWN_MODEL.test(reason);
}

function unreachableAdvice(
  { baseUrl, preset }: ResolvedProfile,
  reason: string,
  address: string,
  env: Env,
): string {
  if (/certificate/i.test(reason)) return certificateAdvice(reason, env);
  if (/corrupt message/.test(reason)) return `It does not speak TLS. Try http:// in ${address}.`;
  const proxy = proxyVariableFor(new URL(baseUrl), env);
  if (proxy) return `Check the proxy in ${proxy}, that the server is up, and ${address}.`;
  return `Check that it is up${preset === "ollama" ? " (ollama serve)" : ""}, and ${address}.`;
}

function keyAdvice(profile: ResolvedProfile, isForbidden: boolean): string {
  const { apiKeyEnv, preset } = profile;
  if (apiKeyEnv) {
    const more = isForbidden ? ", and that its account may use this model from here" : "";
    return `Check the key in ${apiKeyEnv}${more}. ${prefixAdvice(profile)}`.trim();
  }
  return preset === "ollama"
    ? "It was sent no key. Set OLLAMA_API_KEY."
    : "It was sent no key. Name the variable that holds one in the profile's apiKeyEnv.";
}

/** For a name with no known prefix, which goes to OpenAI's address, where it looks like another's. */
export function prefixAdvice({ model, preset, addressEnv }: ResolvedProfile): string {
  if (preset || addressEnv !== "OPENAI_BASE_URL") return "";
  const [, prefix, name] = /^(\w+)[:/](.+)/.exec(model) ?? [];
  const typed = prefix?.toLowerCase();
  const near = typed && (OTHER_NAMES.get(typed) ?? slipOf(typed));
  const maker = OTHER_NAMES.get(model.split("-")[0]);
  if (near) return `Did you mean --model ${near}:${name}?`;
  return maker ? `Did you mean --model ${maker}:${model}?` : "";
}

function slipOf(prefix: string): string | undefined {
  const { word, slip } = nearest(prefix, PRESET_NAMES);
  // Ollama's own names look like a prefix, and "llama3" is near one.
  return slip && !prefix.startsWith("llama") ? word : undefined;
}

/** The kernel has cut all that it can before anyone reads this. */
export function overflowAdvice({ preset }: ResolvedProfile): string {
  const server = preset && preset !== "ollama" ? "" : ", or give the server a larger context";
  return `The goal, the notes and the Tools alone may be too much. Take another --model${server}.`;
}

export function truncationWarning({ model, name }: ResolvedProfile, tokens: number): string {
  const setting = name === "default" ? "LIBOS_CONTEXT_TOKENS" : "the profile's contextTokens";
  return `The server of ${model} reads only about ${tokens} tokens of each request, and drops the rest. ` +
    `Give it a larger context (Ollama: OLLAMA_CONTEXT_LENGTH or num_ctx), and set ${setting} to the same.`;
}

/** Some providers quote the key in an error. */
export function withoutKey(text: string, key: string | undefined): string {
  return key && key.length >= 8 ? text.replaceAll(key, "[key]") : text;
}
