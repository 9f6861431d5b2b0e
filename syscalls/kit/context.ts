import { join } from "node:path";
import type { Provider, Run } from "../../runtime/mod.ts";
import type { Config } from "./config.ts";
import { isUnder } from "./paths.ts";
import type { Image } from "../images/image.ts";

export { isUnder };

/** What a run's providers are built from. It is stored with the run, so `resume` needs no flag again. */
export interface RunSettings {
  readonly model?: string;
  /** Where `default` was when the run began, for a resume without `OPENAI_BASE_URL`. */
  readonly baseUrl?: string;
  /** The same for the other providers, by their variables. */
  readonly addresses?: Readonly<Record<string, string>>;
  readonly stream?: boolean;
  /** More system prompt, as text. */
  readonly system?: string;
  readonly image?: string;
  readonly allTools?: boolean;
  /** False accepts that commands run with the user's own rights. */
  readonly sandbox?: boolean;
  /** Absolute paths. */
  readonly config?: string;
  readonly policyFiles?: readonly string[];
  readonly mcpConfigs?: readonly string[];
  readonly skills?: readonly string[];
  readonly plugins?: readonly string[];
}

/** What a provider is built from. Paths are absolute and real. */
export interface ProviderContext {
  readonly run: Run;
  readonly settings: RunSettings;
  readonly config: Config;
  /** The Host's private folder: the ledger key, and the database unless that is PostgreSQL. */
  readonly stateFolder: string;
  /** The policy, config and module files in use, which no Tool or command may change. */
  readonly frozen: readonly string[];
  /** The images that Runtime Modules have added. */
  readonly images: Image[];
  env(name: string): string | undefined;
  /** Tells the Host of trouble that stops nothing, even once the run has no listeners left. */
  warn?(message: string): void;
}

/** Builds one run's provider. It is called for a mere recovery too, so it must start nothing. */
export type ProviderFactory = (context: ProviderContext) => Provider | Promise<Provider>;

/** The part of the state folder that a run may have as its own: its image's private workspace. */
export function privateWorkspace(stateFolder: string, run: string): string {
  return join(stateFolder, "workspaces", run);
}

/** Whether a real path lies in the state folder, where no rule reaches. */
export function isSealed({ stateFolder, run }: ProviderContext, path: string): boolean {
  return isUnder(path, stateFolder) && !isUnder(path, privateWorkspace(stateFolder, run.id));
}
