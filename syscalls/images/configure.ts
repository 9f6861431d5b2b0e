/** The part of an image that narrows a process: its Tool table, model and context. */
import { basename, extname } from "node:path";
import { matchesWildcard, messageOf, type Process } from "../../runtime/mod.ts";
import type { ProviderContext } from "../kit/context.ts";
import type { Image } from "./image.ts";

/** Why an image cannot boot on this Host, if it cannot. */
export function bootProblem({ run, config }: ProviderContext, image: Image): string | undefined {
  const loaded = (config.modules ?? []).flatMap(({ builtin, path = "", sha256 }) => [
    builtin,
    sha256,
    basename(path),
    basename(path, extname(path)),
  ]);
  const missing = image.modules?.filter((name) => !loaded.includes(name)) ?? [];
  if (missing.length > 0) {
    return `it needs the module ${missing.join(", ")}, which the config's modules do not list`;
  }
  try {
    if (image.model !== undefined) run.bindings.model(image.model);
    return undefined;
  } catch (error) {
    return `its model ${image.model} cannot be used: ${messageOf(error).replace(/\.$/, "")}`;
  }
}

/** A process as an image leaves it. Its table only shrinks, so no exec leads out of one. */
export function configured(process: Process, image: Image): Process {
  const own = (image.tools ?? []).map(({ name }) => name);
  const table = image.callable && [...image.callable, ...own];
  return {
    ...process,
    tools: table && process.tools ? intersection(table, process.tools) : table ?? process.tools,
    model: image.model ?? process.model,
    contextPolicy: image.context ?? process.contextPolicy,
  };
}

/** Patterns that each list surely allows. Two that only overlap, such as `a*` and `*b`, both go. */
function intersection(a: readonly string[], b: readonly string[]): string[] {
  const within = (inner: readonly string[], outer: readonly string[]): string[] =>
    inner.filter((name) => outer.some((pattern) => matchesWildcard(pattern, name)));
  return [...new Set([...within(a, b), ...within(b, a)])];
}
