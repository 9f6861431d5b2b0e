/** From a host name to the address that a connection may go to. */
import { isIP } from "node:net";
import {
  allowing,
  CallError,
  joinWords,
  judge,
  type KernelOperation,
  type Need,
  type Plan,
  subjectOf,
} from "../../runtime/mod.ts";

/** For documentation and benchmarks. No local network has them, but mirrors and proxies answer from them. */
const NOBODYS_RANGES = ["192.0.2.0/24", "198.51.100.0/24", "203.0.113.0/24", "198.18.0.0/15"];

export type Resolver = (host: string) => Promise<string[]>;

const ANSWER_MS = 30_000;
const answers = new Map<string, { until: number; addresses: Promise<string[]> }>();

/** An answer is kept for a while: pnpm connects once for each package, and name servers ration queries. */
export const systemResolver: Resolver = (host) => {
  const now = Date.now();
  for (const [name, { until }] of answers) if (until <= now) answers.delete(name);
  if (!answers.has(host)) {
    const addresses = lookUp(host);
    answers.set(host, { until: now + ANSWER_MS, addresses });
    addresses.catch(() => answers.delete(host));
  }
  return answers.get(host)!.addresses;
};

async function lookUp(host: string): Promise<string[]> {
  const { lookup } = await import("node:dns/promises");
  return (await lookup(host, { all: true })).map(({ address }) => address);
}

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
  const { default: ipaddr } = await import("ipaddr.js");
  const address = ipaddr.process(target);
  if (address.range() === "unicast") return { target };
  const subject = subjectOf(operation.run, operation.caller.id);
  const isNamed = (resource: string): boolean =>
    allowing(subject, { resource, right: "use" }).some(({ pattern }) => !pattern.includes("*"));
  const isNobodys = address.kind() === "ipv4" &&
    NOBODYS_RANGES.some((range) => address.match(ipaddr.parseCIDR(range)));
  if (isNobodys && (asks || isNamed(`net:${host}:${port}`))) return { target };
  const literal = address.kind() === "ipv6" ? `[${address}]` : String(address);
  const own = host === "localhost" && address.range() === "loopback" ? host : literal;
  const need: Need = { resource: `net:${own}:${port}`, right: "use" };
  const byWildcardOnly = allowing(subject, need).length > 0 && !isNamed(need.resource);
  const needed: Need = byWildcardOnly ? { ...need, mode: "opaque" } : need;
  if (own === host && !byWildcardOnly) return { target };
  const isHopeless = judge(subject, needed, new Map()).some(({ effect, unmatched }) =>
    (unmatched || byWildcardOnly) && (effect === "deny" || !operation.run.info.prompt)
  );
  if (own !== host && isHopeless) {
    const fix = joinWords(["--allow-net", isNobodys ? host : `${own}:${port}`]);
    throw new CallError(
      "denied",
      `${host} leads to the private address ${own}, which needs a rule of its own: ${fix}`,
    );
  }
  return { target, needs: [needed] };
}
