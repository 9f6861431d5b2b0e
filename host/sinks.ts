/** Who may receive labelled data: the config's rules, and the pins that the store keeps for them. */
import { HostError } from "../runtime/errors.ts";
import { changeRegistry, readRegistry } from "../runtime/flow/registry.ts";
import { HUMAN, type SinkRegistry } from "../runtime/flow/sink.ts";
import type { Host } from "./host.ts";

/** The rules, that for the Human first, and the pins. */
export async function listSinks(host: Host): Promise<Pick<SinkRegistry, "rules" | "pins">> {
  const { config } = await host.readConfig();
  const { rules, pins } = await readRegistry(host.store, config.sinks ?? []);
  return { rules: [{ match: HUMAN.name, trust: "trusted" }, ...rules], pins };
}

/** Drops the pins of a Sink and of those under it, so that its next use pins it anew. Names them. */
export async function repinSink({ store }: Host, name: string): Promise<string[]> {
  const isNamed = (sink: string): boolean => sink === name || sink.startsWith(`${name}/`);
  const found = Object.keys((await readRegistry(store, [])).pins).filter(isNamed);
  if (found.length === 0) {
    throw new HostError(
      "usage",
      `${name} has no pin: it gets one when its rule is first used. See: libos sinks list`,
    );
  }
  await changeRegistry(store, (stored) => ({
    ...stored,
    pins: Object.fromEntries(Object.entries(stored.pins).filter(([sink]) => !isNamed(sink))),
  }));
  return found;
}
