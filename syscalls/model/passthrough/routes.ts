/** The only paths that pass, and where each leads. */
import { HostError, type Model } from "../../../runtime/mod.ts";
import { type ModelSources, profileOf, resolve, type ResolvedProfile } from "../address.ts";
import type { Api } from "../config.ts";
import { keyOf, modelOf } from "../profiles.ts";

/** Providers whose clients share a pair of variables. */
export type Family = "openai" | "anthropic";

export interface Route {
  readonly api: Api;
  /** Under the provider's base URL. */
  readonly path: string;
  /** `free` is not billed, and `unlimited` has no field for a reply's limit. */
  readonly billing: "limited" | "unlimited" | "free";
}

export const ROUTES = new Map<string, Route>([
  ["/v1/chat/completions", { api: "chat", path: "/chat/completions", billing: "limited" }],
  ["/v1/responses", { api: "responses", path: "/responses", billing: "limited" }],
  ["/v1/responses/compact", { api: "responses", path: "/responses/compact", billing: "unlimited" }],
  ["/v1/messages", { api: "anthropic", path: "/v1/messages", billing: "limited" }],
  ["/v1/messages/count_tokens", {
    api: "anthropic",
    path: "/v1/messages/count_tokens",
    billing: "free",
  }],
]);

export function familyOf(api: Api): Family {
  return api === "anthropic" ? "anthropic" : "openai";
}

export interface Upstream {
  readonly profile: ResolvedProfile;
  readonly key?: string;
  readonly model: Model;
}

export interface Upstreams {
  has(family: Family): boolean;
  /** A profile for this very model if there is one, and else the family's usual endpoint. */
  find(family: Family, model: string): Upstream | undefined;
}

const REMEMBERED_MODELS = 64;

export function upstreamsOf(sources: ModelSources): Upstreams {
  const { config, env } = sources;
  const usable = (lookUp: () => ResolvedProfile): ResolvedProfile[] => {
    try {
      const profile = lookUp();
      keyOf(profile, env);
      return [profile];
    } catch (error) {
      if (error instanceof HostError) return [];
      throw error;
    }
  };
  const own = usable(() => profileOf(sources));
  const named = Object.keys(config.models ?? {})
    .flatMap((name) => usable(() => profileOf(sources, name)));
  const usual = ["openai:any", "anthropic:any"]
    .flatMap((model) => usable(() => resolve(sources, "default", { model })));
  const known = new Map<string, Upstream>();

  function choose(family: Family, model: string): ResolvedProfile | undefined {
    const fits = ({ api }: ResolvedProfile): boolean => familyOf(api) === family;
    const exact = [...own.filter(({ name }) => name !== "default"), ...named, ...own]
      .find((profile) => fits(profile) && profile.model === model);
    const fallback = [...own, ...usual].find(fits);
    if (exact) {
      const sharesKey = !exact.apiKeyEnv && exact.baseUrl === fallback?.baseUrl;
      return sharesKey ? { ...exact, apiKeyEnv: fallback.apiKeyEnv } : exact;
    }
    // What a profile says of its own model, such as its price or its clearance, holds for no other.
    return fallback && {
      name: "default",
      model,
      api: fallback.api,
      baseUrl: fallback.baseUrl,
      apiKeyEnv: fallback.apiKeyEnv,
      preset: fallback.preset,
      addressEnv: fallback.addressEnv,
    };
  }

  return {
    has: (family) => [...own, ...named, ...usual].some(({ api }) => familyOf(api) === family),
    find(family, model) {
      const id = `${family} ${model}`;
      const profile = known.has(id) ? undefined : choose(family, model);
      if (profile) {
        if (known.size === REMEMBERED_MODELS) known.clear();
        known.set(id, { profile, key: keyOf(profile, env), model: modelOf(profile, env) });
      }
      return known.get(id);
    },
  };
}
