import { updateShared } from "../store/shared.ts";
import type { Store } from "../store/port.ts";
import { ruleFor, type Sink, type SinkRegistry, type SinkRule } from "./sink.ts";

type Stored = Pick<SinkRegistry, "pins">;

const KIND = "sinks";
const KEY = "registry";
const EMPTY: Stored = { pins: {} };

/** The registry as it is now: the config's rules, and the stored pins. */
export async function readRegistry(
  store: Store,
  configured: readonly SinkRule[],
): Promise<SinkRegistry> {
  const [row] = await store.getShared(KIND, [KEY]);
  const { pins } = row?.value as Stored | undefined ?? EMPTY;
  return { generation: row?.generation ?? 0, rules: configured, pins };
}

/** Changes the stored part of the registry, which advances its generation. */
export async function changeRegistry(
  store: Store,
  change: (stored: Stored) => Stored,
): Promise<void> {
  await updateShared<Stored>(store, KIND, KEY, (stored) => change(stored ?? EMPTY));
}

/** Reads the registry, after pinning each of these Sinks whose rule is used for the first time. */
export async function registryFor(
  store: Store,
  configured: readonly SinkRule[],
  sinks: readonly Sink[],
  workspace: string,
): Promise<SinkRegistry> {
  const registry = await readRegistry(store, configured);
  const fresh = sinks.filter(({ name, identity }) =>
    identity !== undefined && registry.pins[name] === undefined &&
    (ruleFor(registry, name, workspace)?.trust ?? "untrusted") !== "untrusted"
  );
  if (fresh.length === 0) return registry;
  const pins = Object.fromEntries(fresh.map((sink) => [sink.name, sink.identity!]));
  await changeRegistry(store, (stored) => ({ ...stored, pins: { ...pins, ...stored.pins } }));
  return readRegistry(store, configured);
}
