import { describeRule } from "../runtime/authority/capability.ts";
import { covers } from "../runtime/authority/pattern.ts";
import { matchesWildcard } from "../runtime/authority/pattern.ts";
import type { Capability } from "../runtime/authority/capability.ts";
import type { Manifest } from "../runtime/authority/manifest.ts";
import { isFileKind } from "../runtime/authority/resource.ts";
import type { Config } from "../syscalls/kit/config.ts";
import { isGitPath } from "../syscalls/files/locate.ts";
import { parseLine } from "../syscalls/shell/line.ts";

/** Says which rules of a manifest can never decide a call, and why. */
export function deadRules(
  manifest: Manifest,
  config: Config,
  servers: readonly string[],
  now: number,
): string[] {
  const { capabilities, workspace, effects } = manifest;
  const limits = capabilities.filter(({ effect, expires }) =>
    effect !== "allow" && expires === undefined
  );

  function why(rule: Capability): string | undefined {
    const { kind, pattern, effect } = rule;
    const stronger = limits.find((other) =>
      other.effect !== effect && effect !== "deny" && covers(other, rule, workspace)
    );
    if (stronger) return `"${describeRule(stronger)}" beats it everywhere`;
    if (rule.uses === 0) return "it has no uses";
    if (rule.expires !== undefined && rule.expires <= now) return "it has expired";
    if (effect !== "deny" && effects?.length === 0) return "the policy's effects are empty";
    if (isFileKind(kind) && effect !== "deny" && isGitPath(pattern)) {
      return "file tools never reach .git";
    }
    if (isFileKind(kind) && /\\[^*?[{]/.test(pattern)) return "folders are parted by /, not \\";
    if (kind === "run") return commandProblem(pattern);
    const known = kind === "mcp"
      ? servers
      : kind === "rpc"
      ? Object.keys(config.rpc ?? {})
      : undefined;
    const [server] = pattern.split("/");
    return known && !known.some((name) => matchesWildcard(server, name))
      ? `no ${kind === "mcp" ? "server" : "endpoint"} is called ${server}`
      : undefined;
  }

  return capabilities.flatMap((rule) => {
    const reason = why(rule);
    return reason ? `The rule "${describeRule(rule)}" can never match: ${reason}.` : [];
  });
}

function commandProblem(pattern: string): string | undefined {
  if (/^\S+\*|\S:\*$/.test(pattern)) {
    return "a star is a wildcard only as the last word, after a space";
  }
  try {
    const { commands, files, opaque } = parseLine(pattern.replace(/(^|\s)\*$/, " x"), "/");
    if (opaque) return "a variable or a substitution matches no rule";
    return commands.length > 1 || files.length > 0
      ? "each part of a line is judged alone, so each needs its own rule"
      : undefined;
  } catch {
    return undefined;
  }
}
