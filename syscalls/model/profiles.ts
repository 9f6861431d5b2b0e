/** Turns a profile into the model that the kernel calls. */
import { digestOf, HostError, type Model, type Sink } from "../../runtime/mod.ts";
import type { Env } from "../kit/places.ts";
import { type ModelSources, profileOf, type ResolvedProfile } from "./address.ts";
import { prefixAdvice } from "./advice.ts";
import { catalogOf } from "./catalog.ts";
import { completerOf } from "./complete.ts";
import { Limits } from "./limits.ts";

type Sources = ModelSources & { readonly settings: { readonly stream?: boolean } };

const API_NAMES = { chat: "Chat Completions", responses: "Responses", anthropic: "Messages" };

/** The models of one run, by profile. Without a name it is the run's own. */
export function modelsOf(sources: Sources): (profile?: string) => Model {
  const models = new Map<string | undefined, Model>();
  return (wanted) => {
    if (!models.has(wanted)) {
      models.set(wanted, modelOf(profileOf(sources, wanted), sources.env, sources.settings.stream));
    }
    return models.get(wanted)!;
  };
}

export function modelOf(profile: ResolvedProfile, env: Env, stream = true): Model {
  const key = keyOf(profile, env);
  const sink = sinkOf(profile);
  const catalog = catalogOf(profile);
  const limits = new Limits(profile, catalog, env);
  const maker = digestOf([sink.name, sink.identity]).slice(0, 16);
  return {
    sink,
    profile: profile.name,
    name: profile.model,
    limits: () => limits.current(),
    price: async (inputTokens) => profile.price ?? (await catalog())?.price(inputTokens),
    complete: completerOf({ profile, key, env, stream, maker, limits }),
  };
}

/** The run's model in one line, for `doctor`. It contacts nothing, and throws what a run would. */
export async function describeModel(sources: Sources): Promise<string> {
  const profile = profileOf(sources);
  const model = modelOf(profile, sources.env);
  const { contextTokens } = await model.limits();
  const price = await model.price(0);
  const cost = price
    ? `$${price.input} in and $${price.output} out a million tokens`
    : "no known price";
  const { origin } = new URL(profile.baseUrl);
  return `${profile.model} at ${origin} (not contacted): ${API_NAMES[profile.api]} API, ` +
    `a context of ${contextTokens} tokens, ${cost}`;
}

export function keyOf(profile: ResolvedProfile, env: Env): string | undefined {
  const { apiKeyEnv } = profile;
  if (!apiKeyEnv) return undefined;
  const key = env(apiKeyEnv)?.trim();
  if (!key) {
    const mend = prefixAdvice(profile) || "Set it; for a server that checks none, to any text.";
    throw new HostError("usage", `The model needs a key, and ${apiKeyEnv} is not set. ${mend}`);
  }
  if (/[^\x20-\x7e]/.test(key)) {
    throw new HostError(
      "usage",
      `${apiKeyEnv} holds a character that no key has. Copy the key again.`,
    );
  }
  return key;
}

function sinkOf({ name, baseUrl, model }: ResolvedProfile): Sink {
  return { name: `llm:${name}`, identity: digestOf([baseUrl.replace(/\/+$/, ""), model]) };
}
