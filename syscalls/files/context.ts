import type { ProviderContext } from "../kit/context.ts";

/** What the Tools that read are built from. They also see what commands wrote that did not land. */
export interface FileContext extends ProviderContext {
  /** Where the bytes are that a process's commands find at a real path, if that is temporary output. */
  temporaryPath(process: string, real: string): string | undefined;
  /** The real paths at which some process's temporary output begins. */
  temporaryRoots(): string[];
}
