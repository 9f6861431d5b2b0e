/** Where a model's name leads. The launcher loads this to draw the fence, so it stays light. */
import { HostError } from "../../runtime/errors.ts";
import type { Env } from "../kit/places.ts";
import type { Api, ModelProfile } from "./config.ts";

/** What a run has stored about its model. */
export interface ModelSettings {
  readonly model?: string;
  readonly baseUrl?: string;
  readonly addresses?: Readonly<Record<string, string>>;
}

export interface ModelSources {
  readonly config: { readonly models?: Readonly<Record<string, ModelProfile>> };
  readonly settings: ModelSettings;
  env: Env;
}

/** A profile with nothing left to look up. */
export interface ResolvedProfile extends ModelProfile {
  /** What rules and Sinks call it. */
  readonly name: string;
  readonly api: Api;
  readonly baseUrl: string;
  /** Whose models these are, where a prefix said so. */
  readonly preset?: PresetName;
  /** The variable that sets the address, where the profile does not. */
  readonly addressEnv?: string;
}

interface Preset {
  readonly api: Api;
  /** The first that is set counts. */
  readonly keys: readonly string[];
  readonly keyless?: boolean;
  readonly addressEnv: string;
  readonly address: string;
  /** Makes a base URL of the variable's value, as the provider's own tools write that. */
  readonly complete?: (value: string) => string;
}

export type PresetName = "anthropic" | "openai" | "gemini" | "openrouter" | "ollama";

const PRESETS: Record<PresetName, Preset> = {
  anthropic: {
    api: "anthropic",
    keys: ["ANTHROPIC_API_KEY"],
    addressEnv: "ANTHROPIC_BASE_URL",
    address: "https://api.anthropic.com",
  },
  openai: {
    api: "responses",
    keys: ["OPENAI_API_KEY"],
    addressEnv: "OPENAI_BASE_URL",
    address: "https://api.openai.com/v1",
  },
  gemini: {
    api: "chat",
    keys: ["GEMINI_API_KEY", "GOOGLE_API_KEY"],
    addressEnv: "GOOGLE_GEMINI_BASE_URL",
    address: "https://generativelanguage.googleapis.com",
    complete: (value) => withPath(value, "/v1beta/openai"),
  },
  openrouter: {
    api: "chat",
    keys: ["OPENROUTER_API_KEY"],
    addressEnv: "OPENROUTER_BASE_URL",
    address: "https://openrouter.ai/api/v1",
  },
  ollama: {
    api: "chat",
    keys: ["OLLAMA_API_KEY"],
    keyless: true,
    addressEnv: "OLLAMA_HOST",
    address: "127.0.0.1",
    complete(value) {
      if (value.includes("://")) return withPath(value, "/v1");
      const host = value.replace(/^(0\.0\.0\.0)?(?=:\d|$)/, "127.0.0.1");
      return withPath(`http://${/:\d+(\/|$)/.test(host) ? host : `${host}:11434`}`, "/v1");
    },
  },
};

export const PRESET_NAMES: readonly string[] = Object.keys(PRESETS);

function withPath(address: string, path: string): string {
  return URL.parse(address)?.pathname === "/" ? address.replace(/\/?$/, path) : address;
}

/** The profile of this name, or without one the run's own. Throws if there is none. */
export function profileOf(sources: ModelSources, wanted?: string): ResolvedProfile {
  const { config: { models = {} }, settings, env } = sources;
  const name = wanted ?? settings.model ?? env("LIBOS_MODEL") ?? (models.default && "default");
  if (name && Object.hasOwn(models, name)) return resolve(sources, name, models[name]);
  if (wanted !== undefined) {
    throw new HostError("usage", `The config has no model profile "${wanted}".`);
  }
  if (!name) {
    throw new HostError(
      "usage",
      "No model is named. Pass --model or set LIBOS_MODEL: anthropic:NAME, openai:NAME, gemini:NAME, " +
        "openrouter:NAME, ollama:NAME, a profile of the config, or a model id at OPENAI_BASE_URL.",
    );
  }
  const stated = env("LIBOS_CONTEXT_TOKENS");
  const contextTokens = stated === undefined ? undefined : Number(stated);
  if (contextTokens !== undefined && !(Number.isInteger(contextTokens) && contextTokens >= 256)) {
    throw new HostError("usage", "LIBOS_CONTEXT_TOKENS must be a whole number, 256 or more.");
  }
  return resolve(sources, "default", { model: name, contextTokens });
}

/** A profile with no address of its own takes a provider's, and with it that provider's key. */
export function resolve(
  { settings, env }: Omit<ModelSources, "config">,
  name: string,
  profile: ModelProfile,
): ResolvedProfile {
  if (profile.baseUrl) {
    return { ...profile, name, api: profile.api ?? "chat", baseUrl: profile.baseUrl };
  }
  const prefix = /^(\w+):/.exec(profile.model)?.[1] ?? "";
  const named = Object.hasOwn(PRESETS, prefix) ? prefix as PresetName : undefined;
  const model = named ? profile.model.slice(named.length + 1) : profile.model;
  if (!model.trim()) {
    throw new HostError("usage", `"${profile.model}" names no model. Write ${prefix}:NAME.`);
  }
  const preset = PRESETS[named ?? (profile.api === "anthropic" ? "anthropic" : "openai")];
  const { addressEnv, keys, keyless, complete = String } = preset;
  const stored = addressEnv === "OPENAI_BASE_URL"
    ? settings.baseUrl
    : settings.addresses?.[addressEnv];
  const baseUrl = complete(env(addressEnv)?.trim() || stored || preset.address);
  if (!/^https?:$/.test(URL.parse(baseUrl)?.protocol ?? "")) {
    const example = preset.api === "responses" ? "http://127.0.0.1:11434/v1" : preset.address;
    throw new HostError("usage", `${addressEnv} is not an address. Write it like ${example}`);
  }
  const usualKey = keys.find((key) => env(key)) ?? (keyless ? undefined : keys[0]);
  return {
    ...profile,
    name,
    model,
    api: profile.api ?? (named ? preset.api : "chat"),
    baseUrl,
    apiKeyEnv: profile.apiKeyEnv ?? usualKey,
    preset: named,
    addressEnv,
  };
}

/** The providers' addresses to store with a run, so that `resume` in another shell goes to the same. */
export function addressesToKeep(
  env: Env,
  earlier?: ModelSettings["addresses"],
): ModelSettings["addresses"] {
  const kept = { ...earlier };
  for (const { addressEnv } of Object.values(PRESETS)) {
    const value = env(addressEnv)?.trim();
    // An address with a credential in it is not stored.
    if (value && addressEnv !== "OPENAI_BASE_URL" && !/[@?]/.test(value)) kept[addressEnv] = value;
  }
  return Object.keys(kept).length > 0 ? kept : undefined;
}

export interface ModelAccess {
  /** URLs. */
  readonly addresses: string[];
  readonly variables: string[];
}

/**
 * What the fence must leave open for a run's models. `wrapped` adds the providers that a wrapped
 * program may call. It never throws: the runtime says what is wrong with a model.
 */
export function modelAccess(sources: ModelSources, { wrapped = false } = {}): ModelAccess {
  const { config } = sources;
  const lookUps = [
    () => profileOf(sources),
    ...Object.keys(config.models ?? {}).map((name) => () => profileOf(sources, name)),
    ...(wrapped ? ["openai:any", "anthropic:any"] : []).map((model) => () =>
      resolve(sources, "default", { model })
    ),
  ];
  const profiles = lookUps.flatMap((lookUp) => {
    try {
      return lookUp();
    } catch {
      return [];
    }
  });
  return {
    addresses: profiles.map(({ baseUrl }) => baseUrl),
    variables: [
      ...profiles.flatMap(({ apiKeyEnv }) => apiKeyEnv ?? []),
      ...Object.values(PRESETS).map(({ addressEnv }) => addressEnv),
      "OLLAMA_CONTEXT_LENGTH",
    ],
  };
}

export function isLoopback({ hostname }: URL): boolean {
  return /^((.+\.)?localhost\.?|127(\.\d+){3}|0\.0\.0\.0|\[::1?\]|\[::ffff:7f\w\w:\w+\])$/
    .test(hostname);
}
