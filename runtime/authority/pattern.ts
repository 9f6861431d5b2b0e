import { resolve } from "node:path";
import picomatch from "picomatch";
import { isFileKind, type RuleKind, splitWords } from "./resource.ts";

/** What a rule names. A `literal` pattern has no wildcards, whatever its characters. */
export interface Pattern {
  readonly kind: RuleKind;
  readonly pattern: string;
  readonly literal?: boolean;
}

export interface Matcher {
  /** The segments that every match starts with. */
  readonly prefix: readonly string[];
  /** Whether starting with the prefix is enough to match. */
  readonly open: boolean;
  /** Whether the pattern has a wildcard other than an open end. */
  readonly wild: boolean;
  test(segments: readonly string[]): boolean;
}

const GLOB = /[*?[{]/;

/** A resource's name cut into the units that rules match: folders, words, host labels. */
export function segmentsOf(kind: RuleKind, name: string, workspace: string): string[] {
  if (isFileKind(kind)) return resolve(workspace, name).normalize().split("/").filter(Boolean);
  if (kind === "run") return splitWords(name);
  if (kind === "net") {
    const [, host, port = ""] = /^(.*?)\.?(?::(\d+))?$/s.exec(name.toLowerCase())!;
    return [...host.split(".").reverse(), `:${port}`];
  }
  const cut = name.indexOf(kind === "git" ? ":" : "/");
  return cut < 0 ? [name] : [name.slice(0, cut), name.slice(cut + 1)];
}

export function compilePattern(rule: Pattern, workspace: string): Matcher {
  const segments = segmentsOf(rule.kind, rule.pattern, workspace);
  if (isFileKind(rule.kind)) return pathMatcher(rule, segments, workspace);
  if (rule.kind === "run") {
    const open = !rule.literal && /(^|\s)\*$/.test(rule.pattern);
    return prefixMatcher(open ? segments.slice(0, -1) : segments, open);
  }
  if (rule.kind === "net") return hostMatcher(segments, rule.literal === true);
  const firstWild = rule.literal ? -1 : segments.findIndex((segment) => segment.includes("*"));
  if (firstWild < 0) return prefixMatcher(segments, segments.length === 1);
  const prefix = segments.slice(0, firstWild);
  if (segments.slice(firstWild).every((segment) => segment === "*")) {
    return prefixMatcher(prefix, true);
  }
  const test = (target: readonly string[]): boolean =>
    segments.every((segment, i) => i < target.length && matchesWildcard(segment, target[i]));
  return { prefix, open: false, wild: true, test };
}

function prefixMatcher(prefix: readonly string[], open: boolean): Matcher {
  const test = (target: readonly string[]): boolean =>
    (open || target.length === prefix.length) && startsWith(target, prefix);
  return { prefix, open, wild: false, test };
}

function pathMatcher(rule: Pattern, segments: string[], workspace: string): Matcher {
  // The workspace's own path is never a glob, even when it has brackets in it.
  const root = segmentsOf("read", ".", workspace);
  const shared = segments.findIndex((segment, i) => segment !== root[i]);
  const firstWild = rule.literal || shared < 0
    ? -1
    : segments.findIndex((segment, i) => i >= shared && GLOB.test(segment));
  if (firstWild < 0) return prefixMatcher(segments, true);
  const prefix = segments.slice(0, firstWild);
  const glob = segments.slice(firstWild).join("/");
  // Parentheses and pipes are ordinary in file names, and would be groups to picomatch.
  const source = glob.replace(/[()|]/g, "\\$&");
  const isMatch = picomatch(source, { dot: true, noextglob: true, nonegate: true, flags: "s" });
  const test = (target: readonly string[]): boolean => {
    if (!startsWith(target, prefix)) return false;
    // A folder covers all under it, so any ancestor may be the match.
    for (let end = prefix.length + 1; end <= target.length; end++) {
      const path = target.slice(prefix.length, end).join("/");
      if (path === glob || isMatch(path)) return true;
    }
    return false;
  };
  return { prefix, open: false, wild: true, test };
}

function hostMatcher(segments: string[], literal: boolean): Matcher {
  const port = segments.at(-1)!;
  const subdomains = !literal && segments.at(-2) === "*";
  const prefix = segments.slice(0, subdomains ? -2 : -1);
  const test = (target: readonly string[]): boolean =>
    startsWith(target, prefix) && (port === ":" || target.at(-1) === port) &&
    (subdomains ? target.length > prefix.length + 1 : target.length === prefix.length + 1);
  return { prefix, open: false, wild: subdomains, test };
}

export function startsWith(target: readonly string[], prefix: readonly string[]): boolean {
  return prefix.length <= target.length && prefix.every((segment, i) => segment === target[i]);
}

/** Matches text against a pattern in which `*` is any run of characters. Never backtracks. */
export function matchesWildcard(pattern: string, text: string): boolean {
  const [head, ...rest] = pattern.split("*");
  const tail = rest.pop();
  if (tail === undefined) return pattern === text;
  if (!text.startsWith(head)) return false;
  let at = head.length;
  for (const part of rest) {
    const found = text.indexOf(part, at);
    if (found < 0) return false;
    at = found + part.length;
  }
  return text.length - tail.length >= at && text.endsWith(tail);
}

/** Whether `outer` surely matches all that `inner` does. When it cannot tell, the answer is no. */
export function covers(outer: Pattern, inner: Pattern, workspace: string): boolean {
  if (outer.kind !== inner.kind) return false;
  if (outer.pattern === inner.pattern && (!outer.literal || inner.literal)) return true;
  const wide = compilePattern(outer, workspace);
  const narrow = compilePattern(inner, workspace);
  if (wide.open) return startsWith(narrow.prefix, wide.prefix);
  if (isFileKind(outer.kind)) return wide.test(narrow.prefix);
  if (narrow.open || (narrow.wild && !wide.wild)) return false;
  return wide.test(segmentsOf(inner.kind, inner.pattern, workspace));
}
