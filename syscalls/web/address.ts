/** From a host name to the address that a connection may go to. */
import { isIP } from "node:net";
import {
  allowing,
  CallError,
  judge,
  type KernelOperation,
  type Need,
  type Plan,
  subjectOf,
} from "../../runtime/mod.ts";

export type Resolver = (host: string) => Promise<string[]>;

export const systemResolver: Resolver = async (host) =>
  (await (await import("node:dns/promises")).lookup(host, { all: true })).map(({ address }) =>
    address
  );

/** `host` is as a URL has it: in lower case, and in brackets if IPv6. */
export function planConnection(host: string, port: number): Plan {
  return {
    needs: [{ resource: `net:${host}:${port}`, right: "use" }],
    sinks: [`net:${host}:${port}`],
  };
}

/**
 * Looks the name up once; the connection must go to the address that is returned. A private address
 * needs a rule that names it, so neither a public name nor a wildcard leads into the local network.
 */
export async function resolveHost(
  operation: KernelOperation,
  resolver: Resolver,
  host: string,
  port: number,
): Promise<Plan & { target: string }> {
  // A look-up sends the name out, so it waits for a person's approval too.
  const asks = judge(
    subjectOf(operation.run, operation.caller.id),
    { resource: `net:${host}:${port}`, right: "use" },
    new Map(),
  ).some(({ effect }) => effect === "ask");
  if (asks && !operation.approved) return { target: "" };
  const bare = host.replace(/^\[|\]$/g, "");
  const found = isIP(bare) ? [bare] : await resolver(bare).catch(() => []);
  const target = found.find((address) => isIP(address) === 4) ?? found[0];
  if (!target) throw new CallError("not_found", `the name ${host} does not resolve`);
  const address = (await import("ipaddr.js")).default.process(target);
  if (address.range() === "unicast") return { target };
  const own = host === "localhost" && address.range() === "loopback"
    ? host
    : address.kind() === "ipv6"
    ? `[${address}]`
    : String(address);
  const need: Need = { resource: `net:${own}:${port}`, right: "use" };
  const rules = allowing(subjectOf(operation.run, operation.caller.id), need);
  const byWildcardOnly = rules.length > 0 && rules.every(({ pattern }) => pattern.includes("*"));
  return {
    target,
    needs: byWildcardOnly
      ? [{ resource: need.resource, right: "use", mode: "opaque" }]
      : own === host
      ? []
      : [need],
  };
}
