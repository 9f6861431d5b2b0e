/** The variables that fit a command to its sandbox. */
import { PROXY_PORT } from "./session.ts";
import { type KernelOperation, subjectOf } from "../../../runtime/mod.ts";

type Variables = Record<string, string>;

const LOOPBACK = ["localhost", "127.0.0.1", "0.0.0.0", "::1"];

/** `given` are those that the command has from the user and from its rule. */
export function sandboxVariables(
  operation: KernelOperation,
  given: Variables,
  home: string,
): Variables {
  // Outside a virtualenv, pip falls back to installing programs there.
  const installed = `${home}/.local/bin`;
  const path = given.PATH?.split(":");
  return {
    ...given,
    ...path && !path.includes(installed) && { PATH: [...path, installed].join(":") },
    TMPDIR: "/tmp",
    GIT_OPTIONAL_LOCKS: "0",
    GIT_DISCOVERY_ACROSS_FILESYSTEM: "1",
    ...proxyVariables(operation, given),
  };
}

function proxyVariables({ run, caller }: KernelOperation, given: Variables): Variables {
  const proxy = `http://127.0.0.1:${PROXY_PORT}`;
  const rules = subjectOf(run, caller.id).holders.flatMap((holder) => holder.capabilities)
    .filter(({ kind, effect }) => kind === "net" && effect !== "deny");
  const named = rules.some(({ effect, pattern }) =>
    effect === "allow" && /^(localhost|127\.|\[::1\])/.test(pattern)
  );
  // Unless a rule names the Host's loopback, a test's own servers are on the sandbox's.
  const exempt = named ? [] : LOOPBACK;
  const usual = { http_proxy: proxy, https_proxy: proxy, no_proxy: exempt.join() };
  const upper = Object.entries(usual).map(([name, value]) => [name.toUpperCase(), value]);
  const java = (name: string): string => `${given[name] ?? ""} ${javaOptions(exempt)}`.trim();
  return {
    ...usual,
    ...Object.fromEntries(upper),
    // These read none of the usual ones.
    MAVEN_OPTS: `${java("MAVEN_OPTS")} -Daether.connector.http.useSystemProperties=true`,
    GRADLE_OPTS: java("GRADLE_OPTS"),
    YARN_HTTPS_PROXY: proxy,
    // Node warns of its setting at each start, so it gets that only where a rule speaks of hosts.
    ...rules.length > 0 && { NODE_USE_ENV_PROXY: "1" },
  };
}

/** Java exempts loopback unless it is given an empty list. */
function javaOptions(exempt: readonly string[]): string {
  return [
    ...["http", "https"].map((scheme) =>
      `-D${scheme}.proxyHost=127.0.0.1 -D${scheme}.proxyPort=${PROXY_PORT}`
    ),
    ...exempt.length === 0 ? ["-Dhttp.nonProxyHosts="] : [],
  ].join(" ");
}
