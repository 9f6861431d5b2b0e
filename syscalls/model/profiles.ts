import { digestOf, HostError, type Model, type Sink } from "../../runtime/mod.ts";
import type { ProviderContext } from "../kit/context.ts";
import { chatWith } from "./chat.ts";
import type { ModelProfile } from "./config.ts";
import { defaultBaseUrl } from "./address.ts";

type Surroundings = Pick<ProviderContext, "config" | "settings" | "env">;

const CONTEXT_TOKENS = 128_000;
const OUTPUT_TOKENS = 8192;

/** The models of one run, by profile. Without a name it is the run's own. */
export function modelsOf(context: Surroundings): (profile?: string) => Model {
  const models = new Map<string | undefined, Model>();
  return (wanted) => {
    if (!models.has(wanted)) models.set(wanted, buildModel(context, wanted));
    return models.get(wanted)!;
  };
}

function buildModel(context: Surroundings, wanted?: string): Model {
  const [name, profile] = profileOf(context, wanted);
  const key = profile.apiKeyEnv && context.env(profile.apiKeyEnv)?.trim();
  if (profile.apiKeyEnv && !key) {
    throw new HostError(
      "usage",
      `The model needs a key, and ${profile.apiKeyEnv} is not set. Set it; for a server that checks none, to any text.`,
    );
  }
  if (key && /[^\x20-\x7e]/.test(key)) {
    throw new HostError(
      "usage",
      `${profile.apiKeyEnv} holds a character that no key has. Copy the key again.`,
    );
  }
  const { contextTokens = CONTEXT_TOKENS } = profile;
  return {
    sink: sinkOf(name, profile),
    profile: name,
    name: profile.model,
    limits: () => ({
      contextTokens,
      outputTokens: profile.outputTokens ?? Math.min(OUTPUT_TOKENS, Math.floor(contextTokens / 4)),
    }),
    price: () => undefined,
    complete: chatWith(profile, key, context.settings.stream ?? true),
  };
}

function sinkOf(name: string, { baseUrl, model }: ModelProfile): Sink {
  return { name: `llm:${name}`, identity: digestOf([baseUrl.replace(/\/+$/, ""), model]) };
}

export function profileOf(
  context: Surroundings,
  wanted?: string,
): [name: string, profile: ModelProfile] {
  const { config: { models = {} }, settings, env } = context;
  const name = wanted ?? settings.model ?? env("LIBOS_MODEL") ?? (models.default && "default");
  if (name && Object.hasOwn(models, name)) return [name, models[name]];
  if (wanted !== undefined) {
    throw new HostError("usage", `The config has no model profile "${wanted}".`);
  }
  if (!name) {
    throw new HostError(
      "usage",
      "No model is named. Pass --model or set LIBOS_MODEL: a profile of the config, or a model id at OPENAI_BASE_URL.",
    );
  }
  const baseUrl = defaultBaseUrl(settings, env);
  if (!/^https?:$/.test(URL.parse(baseUrl)?.protocol ?? "")) {
    throw new HostError(
      "usage",
      "OPENAI_BASE_URL is not an address. Write it like http://127.0.0.1:11434/v1",
    );
  }
  const contextTokens = Number(env("LIBOS_CONTEXT_TOKENS") ?? CONTEXT_TOKENS);
  if (!Number.isInteger(contextTokens) || contextTokens < 256) {
    throw new HostError("usage", "LIBOS_CONTEXT_TOKENS must be a whole number, 256 or more.");
  }
  return ["default", { baseUrl, model: name, apiKeyEnv: "OPENAI_API_KEY", contextTokens }];
}
