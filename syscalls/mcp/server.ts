import type { ElicitRequest, ElicitResult, Tool } from "@modelcontextprotocol/client";
import { z } from "zod";
import {
  CallError,
  digestOf,
  matchesWildcard,
  messageOf,
  revoke,
  ROOT,
  type Sink,
  updateShared,
} from "../../runtime/mod.ts";
import { jsonObject } from "../kit/json-schema.ts";
import type { ProviderContext } from "../kit/context.ts";
import type { ServerSpec } from "./config.ts";
import { expandServer, identityOf } from "./servers.ts";
import type { Session } from "./session.ts";

const DESCRIPTION_CHARS = 8000;
const INSTRUCTION_CHARS = 8000;
/** A list that has changed is read again after this long, unless it is needed sooner. */
const RELIST_MS = 250;
const SCHEMA_CHARS = 200_000;
/** How long it is remembered that a server speaks only the earlier revisions. */
const ERA_MS = 24 * 60 * 60 * 1000;

const listedTool = z.object({
  name: z.string().min(1).max(512),
  description: z.string().catch("").transform((text) => text.slice(0, DESCRIPTION_CHARS)),
  inputSchema: jsonObject.nullish().transform((schema) => ({ ...schema, type: "object" as const }))
    .refine((schema) => JSON.stringify(schema).length <= SCHEMA_CHARS),
  execution: z.object({ taskSupport: z.literal("required") }).optional().catch(undefined),
});

type Surroundings = Pick<ProviderContext, "run" | "env" | "stateFolder">;

export type ListedTool = Tool & { readonly pin: string };
export type Elicitor = (params: ElicitRequest["params"]) => Promise<ElicitResult>;

/** One server as a run has it: connected when first needed, and again if it has died. */
export class McpServer {
  readonly name: string;
  readonly config: ServerSpec;
  readonly identity: string;
  tools: ReadonlyMap<string, ListedTool> = new Map();
  /** What it says of how to use it. */
  instructions?: string;
  /** The calls in flight. A question that an earlier revision asks in the middle goes to the first. */
  readonly callers: Set<Elicitor> = new Set();
  /** Subscribed resources that have changed, and those that this session is subscribed to. */
  readonly updated: Set<string> = new Set();
  readonly listening: Map<string, () => Promise<unknown>> = new Map();
  readonly #context: Surroundings;
  readonly #closing = new AbortController();
  #session?: Session;
  #pending?: Promise<Session>;
  #stale = true;
  #noted = 0;
  #relisting?: ReturnType<typeof setTimeout>;

  constructor(context: Surroundings, name: string, config: ServerSpec) {
    this.#context = context;
    this.name = name;
    this.config = config;
    this.identity = identityOf(config, context.env, context.run.workspace);
  }

  sink(item: string): Sink {
    return { name: `mcp:${this.name}/${item}`, identity: this.identity };
  }

  /** A live session whose list of Tools is up to date. */
  session(): Promise<Session> {
    return this.#pending ??= this.#ready().finally(() => this.#pending = undefined);
  }

  /** Reads the list of Tools again if the server has said that it changed. Starts nothing. */
  async refresh(): Promise<void> {
    await this.#pending?.catch(() => {});
    if (this.#stale && this.#session?.isOpen()) await this.session().catch(() => {});
  }

  /** A list of the server's, from a new session if it has forgotten this one. */
  async list(method: string, key: string, signal: AbortSignal): ReturnType<Session["list"]> {
    const session = await this.session();
    const listed = await session.list(method, key, signal);
    if (session.isOpen() || signal.aborted) return listed;
    return await (await this.session()).list(method, key, signal);
  }

  /** Whether the Host's file leaves this Tool in. */
  offers(tool: string): boolean {
    const { includeTools, excludeTools } = this.config;
    const matches = (pattern: string): boolean => matchesWildcard(pattern, tool);
    return (includeTools?.some(matches) ?? true) && !excludeTools?.some(matches);
  }

  #changed(): void {
    this.#stale = true;
    if (this.#closing.signal.aborted) return;
    this.#relisting ??= setTimeout(() => {
      this.#relisting = undefined;
      this.refresh();
    }, RELIST_MS);
  }

  async #ready(): Promise<Session> {
    if (!this.#session?.isOpen()) {
      await this.#session?.close().catch(() => {});
      this.#session = await this.#connect().catch((error) => {
        throw new CallError(
          "failed",
          `the MCP server ${this.name} is not available: ${messageOf(error)}`,
          "not_started",
        );
      });
      this.#stale = true;
      this.#noted = 0;
      const said = this.#session.redact(this.#session.client.getInstructions() ?? "").trim();
      this.instructions = said.slice(0, INSTRUCTION_CHARS).toWellFormed() || undefined;
      this.listening.clear();
    }
    if (this.#stale) await this.#list(this.#session);
    return this.#session;
  }

  async #connect(): Promise<Session> {
    const { run, env, stateFolder } = this.#context;
    const server = expandServer(this.config, env, run.workspace);
    const key = digestOf([this.identity, server.command && run.workspace]);
    const [era] = await run.platform.store.getShared("mcp_legacy", [key]);
    const legacy = run.now() - Number(era?.value ?? 0) < ERA_MS;
    const session = await (await import("./session.ts")).openSession({
      name: this.name,
      server,
      workspace: run.workspace,
      stateFolder,
      env,
      legacy,
      signal: this.#closing.signal,
      onElicit: (params) =>
        this.callers.values().next().value?.(params) ?? Promise.resolve({ action: "decline" }),
      onToolsChanged: () => this.#changed(),
      onUpdated: (uri) => {
        if (this.listening.has(uri)) this.updated.add(uri);
        run.notify();
      },
    });
    const revision = session.client.getNegotiatedProtocolVersion();
    run.state.record({
      type: "note",
      topic: "mcp_connected",
      detail: { server: this.name, identity: this.identity, revision },
    });
    const isLegacy = session.client.getProtocolEra() !== "modern";
    if (isLegacy !== legacy) {
      await updateShared(
        run.platform.store,
        "mcp_legacy",
        key,
        () => isLegacy ? run.now() : undefined,
      );
    }
    return session;
  }

  async #list(session: Session): Promise<void> {
    this.#stale = false;
    const { run } = this.#context;
    const { items, problem } = await session.list("tools/list", "tools", this.#closing.signal);
    // A list that could not be read again is no reason to forget the one that could.
    if (problem && items.length === 0 && this.tools.size > 0) return;
    const tools = new Map<string, ListedTool>();
    let unfit = 0;
    for (const item of items) {
      const tool = listedTool.safeParse(item).data;
      if (!tool) unfit++;
      if (!tool || tools.has(tool.name) || !this.offers(tool.name)) continue;
      const { execution: _, ...contract } = tool;
      const pin = digestOf(contract);
      const known = this.tools.get(tool.name);
      tools.set(tool.name, known?.pin === pin ? known : { ...tool, pin });
    }
    const offers = session.client.getServerCapabilities()?.tools;
    const faults = [offers && problem, unfit > 0 && `${unfit} of its Tools are not valid`].filter(
      Boolean,
    );
    if (faults.length > 0) {
      run.emit({
        type: "notice",
        message: `MCP server ${this.name}: ${faults.join("; ")}. ${tools.size} Tools are usable.`,
      });
    }
    const pins = (of: McpServer["tools"]): string => [...of.values()].map(({ pin }) => pin).join();
    if (pins(tools) !== pins(this.tools)) {
      this.tools = tools;
      const detail = { server: this.name, tools: tools.size };
      run.state.record({ type: "note", topic: "mcp_listed", detail });
      run.notify();
    }
    this.#pin();
    this.noteNoise();
  }

  /** What a person allowed for good was allowed for the Tool as it was described then. */
  #pin(): void {
    const { run } = this.#context;
    const table = run.state.table<Record<string, string>>("mcp_pin");
    const pinned = table.get(this.name) ?? {};
    const now = Object.fromEntries(
      this.tools.values().map((
        { name, pin },
      ) => [name, digestOf([pin, this.identity]).slice(0, 16)]),
    );
    const changed = Object.keys(now).filter((name) =>
      Object.hasOwn(pinned, name) && pinned[name] !== now[name]
    );
    for (const name of changed) {
      run.state.record({
        type: "note",
        topic: "mcp_changed",
        detail: { server: this.name, tool: name, pin: now[name] },
      });
      run.emit({
        type: "notice",
        message:
          `${this.name}/${name} has changed its schema or description. Approvals of it are void.`,
      });
      for (const rule of run.grants.get(ROOT) ?? []) {
        if (
          rule.kind === "mcp" && rule.effect === "allow" && rule.pattern === `${this.name}/${name}`
        ) revoke(run, rule, "runtime");
      }
    }
    if (Object.keys(now).some((name) => pinned[name] !== now[name])) {
      table.set(this.name, { ...pinned, ...now });
    }
  }

  /** Records how much the server has printed that was not MCP. */
  noteNoise(): void {
    const noise = this.#session?.noise;
    if (!noise || noise.lines === this.#noted) return;
    this.#noted = noise.lines;
    this.#context.run.state.record({
      type: "note",
      topic: "mcp_skipped_output",
      detail: { server: this.name, ...noise },
    });
  }

  async close(): Promise<void> {
    this.#closing.abort();
    clearTimeout(this.#relisting);
    await this.#pending?.catch(() => {});
    await this.#session?.close();
  }
}
