/** What the bundled table knows of a model. It is large, so a model that cannot be in it never loads it. */
import type { TieredPrices } from "@pydantic/genai-prices";
import type { Price } from "../../runtime/mod.ts";
import { isLoopback, type ResolvedProfile } from "./address.ts";

export interface CatalogEntry {
  readonly contextTokens?: number;
  price(inputTokens: number): Price | undefined;
}

export type Catalog = () => Promise<CatalogEntry | undefined>;

/** Models that only their maker serves, so a gateway to one costs what its maker asks. */
const MAKERS: Record<string, RegExp> = {
  anthropic: /^claude-/,
  openai: /^(gpt-\d|o\d(-|$)|chatgpt-|codex-)/,
  google: /^gemini-/,
};

export function catalogOf(profile: ResolvedProfile): Catalog {
  let entry: Promise<CatalogEntry | undefined> | undefined;
  return () => entry ??= lookUp(profile);
}

async function lookUp(
  { preset, baseUrl, model }: ResolvedProfile,
): Promise<CatalogEntry | undefined> {
  if (preset === "ollama") return undefined;
  const bare = model.replace(/^(anthropic|openai|google|models)\//, "");
  const maker = Object.keys(MAKERS).find((id) => MAKERS[id].test(bare));
  const places = [
    ...preset === "openrouter" ? [{ id: model, providerId: preset }] : [],
    ...isLoopback(new URL(baseUrl)) ? [] : [{ id: model, providerApiUrl: baseUrl }],
    ...maker ? [{ id: bare, providerId: maker }] : [],
  ];
  if (places.length === 0) return undefined;
  const { calcPrice } = await import("@pydantic/genai-prices");
  for (const { id, ...place } of places) {
    const found = calcPrice({ input_tokens: 0 }, id, place);
    if (!found) continue;
    return {
      contextTokens: found.model.context_window,
      price(inputTokens) {
        // Some prices depend on the hour, so each call looks again.
        const rates = calcPrice({ input_tokens: 0 }, id, place)!.model_price;
        const [input, output, cacheRead, cacheWrite] = [
          "input",
          "output",
          "cache_read",
          "cache_write",
        ]
          .map((name) => rateAt(rates[`${name}_mtok`], inputTokens));
        if (model.endsWith(":free")) return { input: 0, output: 0 };
        if (input === undefined || output === undefined) return undefined;
        return { input, output, cacheRead, cacheWrite };
      },
    };
  }
}

function rateAt(rate: number | TieredPrices | undefined, inputTokens: number): number | undefined {
  if (typeof rate !== "object") return rate;
  return rate.tiers.findLast(({ start }) => inputTokens > start)?.price ?? rate.base;
}
