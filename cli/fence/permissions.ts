/** The Deno permissions that a plan calls for. */
import { foldersOf } from "./folders.ts";
import { hostsOf } from "./hosts.ts";
import type { FencePlan } from "./plan.ts";
import { programsOf } from "./programs.ts";
import { variablesOf } from "./variables.ts";

/** `temporary` is the runtime's own temporary folder. */
export async function permissionFlags(plan: FencePlan, temporary: string): Promise<string[]> {
  const programs = await programsOf(plan);
  const { read, write } = foldersOf(plan, temporary, programs === "any" ? [] : programs);
  return [
    ...allow("read", [...read, ...write]),
    ...allow("write", write),
    ...allow("env", variablesOf(plan)),
    "--ignore-env",
    ...allow("net", hostsOf(plan, temporary)),
    ...allow("run", programs),
    "--allow-sys=uid,gid,hostname,osRelease,homedir,statfs",
  ];
}

function allow(permission: string, items: readonly string[] | "any"): string[] {
  // Deno's flags cannot hold a comma.
  if (items === "any" || items.some((item) => item.includes(","))) return [`--allow-${permission}`];
  return items.length > 0 ? [`--allow-${permission}=${[...new Set(items)].join(",")}`] : [];
}
