import { sandboxProblem as problemOf } from "./sandbox/support.ts";

export function sandboxProblem(path?: string): Promise<string | undefined> {
  return problemOf({ env: (name) => name === "PATH" ? path : undefined });
}
