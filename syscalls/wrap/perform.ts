/** Runs a wrapped program to its end, and has what it changed admitted. Its layer is never dropped. */
import { join as joinPath } from "node:path";
import {
  type Amounts,
  CallError,
  digestOf,
  HostError,
  isGuarded,
  join,
  type KernelOperation,
  type Label,
  LOCAL,
  mayShowOwner,
  messageOf,
  type Run,
  Suspended,
  updateShared,
} from "../../runtime/mod.ts";
import type { ProviderContext } from "../kit/context.ts";
import { socketAt } from "../kit/listen.ts";
import { temporaryFolder } from "../kit/places.ts";
import { pickEnv } from "../kit/process-group.ts";
import { serveModels } from "../model/passthrough/serve.ts";
import type { Admitted } from "../shell/admit.ts";
import type { Command } from "../shell/command.ts";
import { sealLayer } from "../shell/layer/build.ts";
import { loadLayer } from "../shell/layer/layer.ts";
import { landLayer } from "../shell/layer/settle.ts";
import { type CommandResult, withChanges } from "../shell/result.ts";
import { sandboxesOf } from "../shell/sandbox/sandboxes.ts";
import { startCommand } from "../shell/start.ts";
import { findInstall } from "./install.ts";
import { settingsFor } from "./known.ts";
import { signalProgram } from "./signals.ts";
import { setWrapped, watchers, wrappedOf } from "./state.ts";
import { Streams } from "./streams.ts";

/** Where the program finds its models, on the sandbox's own loopback. */
const MODEL_PORT = 43_129;
const HOME_LABELS = "wrap_home";
const TERMINAL_VARIABLES = ["TERM", "COLORTERM", "TERM_PROGRAM", "NO_COLOR", "FORCE_COLOR"];

export async function performWrap(
  context: ProviderContext,
  words: readonly string[],
  operation: KernelOperation<Admitted | undefined>,
): Promise<CommandResult> {
  const { run } = context;
  if (operation.handedOver === undefined) {
    const used = wrappedOf(run)
      ? {}
      : await runProgram(context, words, operation as KernelOperation<Admitted>)
        .catch((error) => afterMishap(run, error));
    operation.handOver(used);
    await run.state.commit({ sync: true });
  }
  operation.charge(operation.handedOver as Amounts);
  const result = await admitLayer(context, operation).catch((error) => {
    if (error instanceof Suspended || error instanceof HostError) throw error;
    // A landing answers for its own outcome, so nothing about this call is in doubt.
    throw new CallError("failed", `its changes were not all admitted: ${messageOf(error)}`);
  });
  if (!result.exitCode) return result;
  const failure = `${words[0]} ended with exit code ${result.exitCode}.`;
  throw new CallError("failed", [failure, result.hint].filter(Boolean).join("\n"));
}

async function admitLayer(
  context: ProviderContext,
  operation: KernelOperation,
): Promise<CommandResult> {
  const { run } = context;
  sealIfOpen(context);
  const wrapped = wrappedOf(run)!;
  const { exitCode, layer, label, stopped } = wrapped;
  operation.taint(label);
  const result = { exitCode, stdout: "", stderr: "", hint: stopped };
  if (layer === undefined) return { ...result, changed: [], refused: [] };
  const settled = await landLayer(context, operation, layer);
  if (!settled.left) setWrapped(run, { ...wrapped, layer: undefined });
  return withChanges(result, settled);
}

/** Whatever went wrong, the real files are untouched, and a layer that is on record is still admitted. */
function afterMishap(run: Run, error: unknown): Amounts {
  if (error instanceof HostError && error.kind !== "usage") throw error;
  const why = messageOf(error instanceof SuppressedError ? error.error : error);
  if (!wrappedOf(run) || (error instanceof CallError && error.outcome === "not_started")) {
    setWrapped(run, { label: LOCAL });
    throw new CallError("failed", why, "not_started");
  }
  run.emit({ type: "notice", message: `Something went wrong around the program: ${why}` });
  return {};
}

function sealIfOpen(context: ProviderContext): void {
  const wrapped = wrappedOf(context.run)!;
  const layer = wrapped.layer === undefined ? undefined : loadLayer(wrapped.layer);
  if (!layer || layer.sealed) return;
  const built = { layer, copies: layer.copies ?? [], release() {} };
  const holds = sealLayer(built, sandboxesOf(context).programs);
  const stopped = wrapped.exitCode === undefined
    ? "libos was killed while the program ran, so its work may be unfinished."
    : wrapped.stopped;
  setWrapped(context.run, { ...wrapped, stopped, layer: holds ? layer.folder : undefined });
}

async function runProgram(
  context: ProviderContext,
  [name, ...args]: readonly string[],
  operation: KernelOperation<Admitted>,
): Promise<Amounts> {
  const { run, caller, signal } = operation;
  const watcher = watchers.get(run)!;
  const install = findInstall(context, name);
  const home = await homeFor(context, operation);
  await using stack = new AsyncDisposableStack();
  const folder = joinPath(temporaryFolder(context.env), `libos-${run.platform.randomHex(4)}`);
  Deno.mkdirSync(folder, { mode: 0o700 });
  stack.defer(() => Deno.remove(folder, { recursive: true }));
  const socket = joinPath(folder, "m");
  const models = await socketAt(socket, (first) => serveModels(context, caller.id, first));
  stack.defer(() => models.close());
  stack.defer(() => watcher.ended());
  const streams = stack.use(new Streams(folder, context.env));
  const env = { ...pickEnv(context.env, TERMINAL_VARIABLES), ...models.env(MODEL_PORT) };
  const settings = settingsFor(name, `http://127.0.0.1:${MODEL_PORT}`, run.workspace);
  const startCalls = new Set(settings.startCalls);
  const connections = new Set<Promise<unknown>>();

  const started = Promise.withResolvers<Command>();
  const over = new AbortController();
  stack.defer(() => over.abort());
  watcher.starting({
    signal(name) {
      started.promise.then(() => signalProgram(wrappedOf(run)!.layer!, name, over.signal));
    },
    stop: () => void started.promise.then(({ child }) => child.stop()),
    announce: (line) => streams.announce(line),
  });

  const command = await startCommand(context, operation, {
    terminal: streams.hasTerminal,
    start: (words, variables) => streams.start(words, variables),
    connect(tool, connection, until) {
      const reply = startCalls.delete(Object(connection).host)
        ? operation.call(tool, connection)
        : operation.callAttended(tool, connection, until);
      const done = reply.catch(() => {}).finally(() => connections.delete(done));
      connections.add(done);
      return reply;
    },
    wrap: {
      words: streams.inside([install.command, ...args], settings.script),
      env: { ...env, ...settings.env },
      readable: install.readable,
      home,
      bridges: [{ port: MODEL_PORT, socket }],
      onLayer: (layer, label) => beforeStart(operation, home, layer, label),
    },
  });
  stack.defer(async () => (command.child.stop(), void await command.ended));
  const { layer } = wrappedOf(run)!;
  let stopped: string | undefined;
  const interrupt = (): void => {
    stopped ??= "The program was stopped: its run was paused or cancelled, or its time ran out.";
    command.child.stop();
  };
  signal.addEventListener("abort", interrupt);
  if (signal.aborted) interrupt();
  started.resolve(command);
  await streams.takeInput();
  const { exitCode, exceeded, used } = await command.ended;
  over.abort();
  signal.removeEventListener("abort", interrupt);
  await Promise.all(connections);
  if (exceeded) stopped = `The program went past a bound, and was stopped: ${exceeded}.`;
  // Should sealing fail, the layer stays on record as it is, for a later try.
  setWrapped(run, { layer, label: command.label, exitCode, stopped });
  setWrapped(run, { ...wrappedOf(run)!, layer: command.seal() });
  return used;
}

/** The program's model calls carry the label of all that it can read. */
async function beforeStart(
  { run, caller }: KernelOperation,
  home: string,
  layer: string,
  label: Label,
): Promise<void> {
  if (!mayShowOwner(run, label)) {
    throw new CallError("flow_denied", "it could show you data that you are not cleared for");
  }
  const process = run.process(caller.id);
  run.processes.set(caller.id, { ...process, label: join(process.label, label) });
  if (isGuarded(label)) {
    const raise = (old?: Label): Label => join(old ?? label, label);
    await updateShared<Label>(run.platform.store, HOME_LABELS, home, raise);
  }
  setWrapped(run, { layer, label });
  await run.state.commit({ sync: true });
}

/**
 * The home that lasts between the wraps of a workspace. A program that may be given secrets has
 * another, which keeps their label.
 */
async function homeFor(
  { run, stateFolder, config }: ProviderContext,
  operation: KernelOperation<Admitted>,
): Promise<string> {
  const { secrets, env } = operation.target.grant;
  const cleared = (config.sinks ?? []).filter(({ match }) => /^(shell|\*)/.test(match));
  const key = digestOf([run.workspace, cleared, secrets, env]).slice(0, 16);
  const home = joinPath(stateFolder, "homes", key);
  const [row] = await run.platform.store.getShared(HOME_LABELS, [home]);
  if (row) operation.taint(row.value as Label);
  return home;
}
