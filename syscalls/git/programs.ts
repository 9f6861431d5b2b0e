import { isAbsolute, join } from "node:path";
import { isUnder, type ProviderContext } from "../kit/context.ts";
import { realPathOf } from "../kit/places.ts";

export function agentMayWrite({ run }: ProviderContext, path: string): boolean {
  return isUnder(path, run.workspace);
}

export function trustedFolders(context: ProviderContext): string[] {
  return (context.env("PATH") ?? "/usr/bin:/bin").split(":").filter((folder) =>
    isAbsolute(folder) && !agentMayWrite(context, realPathOf(folder))
  );
}

export function findProgram(context: ProviderContext, name: string): string | undefined {
  return trustedFolders(context).map((folder) => join(folder, name)).find((path) => {
    try {
      return Deno.statSync(path).isFile;
    } catch (error) {
      return error instanceof Deno.errors.NotCapable && path.startsWith("/usr/bin/");
    }
  });
}
