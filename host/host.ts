/** Puts the kernel on a real machine: its store, key, clock, config and providers. */
import { randomBytes } from "node:crypto";
import { hostname } from "node:os";
import { resolve } from "node:path";
import type { Manifest } from "../runtime/authority/manifest.ts";
import { HostError } from "../runtime/errors.ts";
import { HUMAN } from "../runtime/flow/sink.ts";
import type { Syscall } from "../runtime/operation/syscall.ts";
import type { Bindings, Clock } from "../runtime/run/platform.ts";
import type { Run } from "../runtime/run/run.ts";
import { Supervisor } from "../runtime/run/supervisor.ts";
import { openKeyFile } from "../runtime/store/key-file.ts";
import type { Store } from "../runtime/store/port.ts";
import { checkConfig, readConfigFile } from "./config.ts";
import type { Config } from "../syscalls/kit/config.ts";
import { modelsOf } from "../syscalls/model/profiles.ts";
import { defaultConfigFile, type Env, processEnv, realPathOf } from "../syscalls/kit/places.ts";
import { isDatabaseUrl, stateFolderOf, stateOf } from "../syscalls/kit/places.ts";
import type { ProviderContext, RunSettings } from "../syscalls/kit/context.ts";
import { standardProviders } from "./providers.ts";
import { keyFileOf, openStore } from "./store.ts";

export interface HostOptions {
  /** A folder or a `postgres://` URL. @default `LIBOS_STATE`, or `$XDG_STATE_HOME/libos` */
  readonly state?: string;
  /** A config, or the path of one. @default the run's own, or `$XDG_CONFIG_HOME/libos/config.yaml` */
  readonly config?: Config | string;
  /** Syscalls of your own, callable under `tool` rules. */
  readonly syscalls?: readonly Syscall[];
  /** Hears of trouble that stops nothing, such as a notice that failed. @default `console.warn` */
  readonly onWarning?: (message: string) => void;
}

/** What the CLI's commands and tests may set besides. */
export interface InnerHostOptions extends HostOptions {
  readonly env?: Env;
  /** Used in place of the store that `state` names. */
  readonly store?: Store;
  /** The authority that no run in this workspace may exceed here. */
  readonly ceiling?: (workspace: string) => Manifest | undefined | Promise<Manifest | undefined>;
  /** Overrides what a run says of its own equipment, for as long as this Host has it. */
  readonly settings?: (stored: RunSettings) => RunSettings;
  /** More MCP servers, such as an editor's. They may carry credentials, so no run stores them. */
  readonly mcpServers?: Config["mcpServers"];
  /** Says that no run is driven here, so one can be opened though a file that it names is gone. */
  readonly idle?: boolean;
}

/** Stands for a config that cannot be read, and that may have kept labelled data from the Human. */
export const LOST_CONFIG: Config = { sinks: [{ match: HUMAN.name, trust: "untrusted" }] };

/** The kernel's supervisor, with what it was opened from. */
export class Host extends Supervisor {
  readonly options: InnerHostOptions;
  readonly env: Env;
  /** The store's folder or URL. */
  readonly state: string;
  readonly stateFolder: string;
  readonly #unfinished = new Set<Promise<void>>();
  readonly #contexts = new WeakMap<Run, ProviderContext>();

  private constructor(store: Store, state: string, env: Env, options: InnerHostOptions) {
    super({
      store,
      clock: CLOCK,
      signer: openKeyFile(keyFileOf(state, env)),
      owner: `process ${Deno.pid}${isDatabaseUrl(state) ? ` on ${hostname()}` : ""}`,
      randomHex: (bytes) => randomBytes(bytes).toString("hex"),
    }, (run) => this.#bind(run));
    this.options = options;
    this.env = env;
    this.state = state;
    this.stateFolder = realPathOf(stateFolderOf(state, env));
  }

  static async open(options: InnerHostOptions = {}): Promise<Host> {
    const env = options.env ?? processEnv;
    const state = stateOf(options.state, env);
    const store = options.store ?? await openStore(state);
    try {
      return new Host(store, state, env, options);
    } catch (error) {
      await store.close();
      throw error;
    }
  }

  /** The Host's config, and the file that it is or would be read from. */
  async readConfig(settings: RunSettings = {}): Promise<{ config: Config; file?: string }> {
    const given = this.options.config ?? settings.config;
    const { mcpServers } = this.options;
    const withServers = (config: Config): Config =>
      mcpServers ? { ...config, mcpServers: { ...mcpServers, ...config.mcpServers } } : config;
    if (typeof given === "object") return { config: withServers(await checkConfig(given)) };
    const file = resolve(given ?? defaultConfigFile(this.env));
    return { config: withServers(await readConfigFile(file, given !== undefined)), file };
  }

  warn(message: string): void {
    if (this.options.onWarning) this.options.onWarning(message);
    else console.warn(`libos: ${message}`);
  }

  /** What the providers of a run that is held here were built from. */
  contextOf(run: Run): ProviderContext {
    return this.#contexts.get(run)!;
  }

  /** The models that a run with these settings would have. */
  async modelsFor(settings: RunSettings): Promise<Bindings["model"]> {
    const { config } = await this.readConfig(settings);
    return modelsOf({ config, settings, env: this.env });
  }

  async #bind(run: Run): Promise<Bindings> {
    const settings = this.options.settings?.(run.settings as RunSettings) ??
      run.settings as RunSettings;
    try {
      return await this.#build(run, settings, await this.readConfig(settings));
    } catch (error) {
      if (!this.options.idle || !(error instanceof HostError) || error.kind !== "usage") {
        throw error;
      }
      return await this.#build(run, {}, { config: LOST_CONFIG });
    }
  }

  async #build(
    run: Run,
    settings: RunSettings,
    { config, file }: { config: Config; file?: string },
  ): Promise<Bindings> {
    const { options, env, stateFolder } = this;
    const hooks = config.notify ?? [];
    const notify = hooks.length > 0 ? await import("./notify.ts") : undefined;
    const inUse = [
      file,
      defaultConfigFile(env),
      env("LIBOS_KEY_FILE"),
      settings.image?.includes("/") ? resolve(settings.image, "image.yaml") : undefined,
      ...[settings.policyFiles, settings.mcpConfigs, settings.plugins].flat(),
      ...(config.modules ?? []).map((module) => module.path),
      ...await this.#serverFiles(config, settings, run.workspace),
      ...notify?.hookFiles(hooks, notify.hookFolder(file), env) ?? [],
    ].filter((path) => typeof path === "string").map((path) => resolve(path));
    const frozen = [...new Set([...inUse, ...inUse.map(realPathOf)])];
    const context: ProviderContext = {
      run,
      settings,
      config,
      stateFolder,
      frozen,
      env,
      images: [],
      warn: (message) => this.warn(message),
    };
    this.#contexts.set(run, context);
    const providers = await standardProviders(
      context,
      Boolean(options.syscalls || options.ceiling),
    );
    const names = providers.flatMap(({ syscalls = [] }) => syscalls).concat(options.syscalls ?? [])
      .map(({ name }) => name);
    const twice = names.find((name, i) => names.indexOf(name) !== i);
    if (twice) {
      throw new HostError(
        "usage",
        `Two Tools are called ${twice}. Rename the one that a plug-in, a module or your program adds.`,
      );
    }
    notify?.notifyOf(run, hooks, notify.hookFolder(file), this);
    return {
      providers: [...providers, { syscalls: options.syscalls }],
      sinks: config.sinks ?? [],
      ceiling: await options.ceiling?.(run.workspace),
      dailyCost: config.dailyCost,
      allTools: settings.allTools,
      model: modelsOf(context),
    };
  }

  async #serverFiles(config: Config, settings: RunSettings, workspace: string): Promise<string[]> {
    if (!config.mcpServers && !settings.mcpConfigs?.length) return [];
    const { serverFiles } = await import("../syscalls/mcp/files.ts");
    return await serverFiles(config, settings.mcpConfigs, this.env, workspace);
  }

  /** `work` must not reject. */
  finishBeforeClosing(work: Promise<void>): void {
    this.#unfinished.add(work);
    work.then(() => this.#unfinished.delete(work));
  }

  async close(): Promise<void> {
    await Promise.all(this.#unfinished);
    await this.store.close();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }
}

/** `setTimeout` fires at once for a delay past this. */
const LONGEST_TIMER_MS = 2 ** 31 - 1;

const CLOCK: Clock = {
  now: () => Date.now(),
  after(ms, callback) {
    const due = Date.now() + ms;
    const arm = (): ReturnType<typeof setTimeout> =>
      setTimeout(() => {
        if (Date.now() < due) timer = arm();
        else callback();
      }, Math.max(0, Math.min(due - Date.now(), LONGEST_TIMER_MS)));
    let timer = arm();
    return () => clearTimeout(timer);
  },
};
