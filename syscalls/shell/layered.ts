/** A command in the Linux sandbox, over a layer. The real files stay as they are while it runs. */
import { join as joinPath } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import * as disk from "../changes/disk.ts";
import { join } from "../../runtime/mod.ts";
import { noteLook } from "../files/seen.ts";
import type { ProviderContext } from "../kit/context.ts";
import { homeOf } from "../kit/places.ts";
import type { ProcessGroup } from "../kit/process-group.ts";
import { accessOf } from "./access.ts";
import type { Admitted } from "./admit.ts";
import { type Command, environmentOf, type Launch, shellWords, type Sight } from "./command.ts";
import { buildLayer, type Built, sealLayer } from "./layer/build.ts";
import { saveLayer } from "./layer/layer.ts";
import { catchUp, mirror, type Mirrored } from "./layer/mirror.ts";
import { sinksOf } from "./plan.ts";
import { isCredentialName, redactorOf } from "./redact.ts";
import { DISK_BYTES, PROCESSES, watchBounds } from "./sandbox/bounds.ts";
import { bubblewrap, type Cell, NO_OVERLAY, STARTED, startingEnv } from "./sandbox/bubblewrap.ts";
import { historyIn } from "./sandbox/history.ts";
import { type PrivateFolders, straysIn } from "./sandbox/private-folders.ts";
import type { Client } from "./sandbox/proxy.ts";
import { type Sandboxes, sandboxesOf } from "./sandbox/sandboxes.ts";
import type { Session } from "./sandbox/session.ts";
import { sandboxVariables } from "./sandbox/variables.ts";
import { explainFailure } from "./sandbox/support.ts";
import { outermost, viewOf } from "./sandbox/view.ts";
import { lowersOf, temporaryLayers } from "./state.ts";
import {
  CallError,
  digestOf,
  HostError,
  isGuarded,
  isWithin,
  judge,
  type KernelOperation,
  type Label,
  LOCAL,
  messageOf,
  type Need,
  type Rule,
  subjectOf,
  UNTRUSTED,
} from "../../runtime/mod.ts";

/** Whatever keeps it from starting, nothing has happened yet. */
export function startLayered(
  context: ProviderContext,
  operation: KernelOperation<Admitted>,
  launch: Launch,
): Promise<Command> {
  return start(context, operation, launch).catch((error) => {
    if (error instanceof CallError || error instanceof HostError) throw error;
    throw new CallError(
      "failed",
      `the command could not start: ${messageOf(error)}`,
      "not_started",
    );
  });
}

async function start(
  context: ProviderContext,
  operation: KernelOperation<Admitted>,
  launch: Launch,
): Promise<Command> {
  const { run, caller, target } = operation;
  const { grant, limits } = target;
  noteLook(run, caller.id);
  const sandboxes = sandboxesOf(context);
  const foreign = sandboxes.copiesOnly ? undefined : sandboxes.hasForeignFiles(run.workspace);
  const sight = await sightOf(context, operation, sandboxes, launch.wrap?.readable ?? []);
  const { view, history } = sight;
  const key = sessionKey(operation, sight);
  const labels = run.state.table<Label>("command_session");
  let label = [operation.label, labels.get(key) ?? LOCAL].reduce(join, view.label);
  if (!isWithin(label, labels.get(key) ?? LOCAL)) labels.set(key, label);
  const session = await sandboxes.session(key, launch.wrap);
  await foreign;
  operation.note("reached", reachedBy(operation));

  const over = new AbortController();
  let connected = false;
  const client: Client = {
    call: launch.connect,
    onConnect() {
      connected = true;
      label = join(label, UNTRUSTED);
      launch.onConnect?.();
    },
    refused: new Map(),
    maxBytes: limits.netBytes ?? Infinity,
    bytes: 0,
    signal: over.signal,
  };
  const plain = temporaryLayers(context, caller.id);
  const plan = {
    process: caller.id,
    command: target.text,
    grant,
    label,
    temporary: key === caller.id
      ? plain
      : [joinPath(lowersOf(context), "temporary", key), ...plain],
    privateFolders: {
      home: homeOf(context.env),
      workspace: run.workspace,
      sources: { tmp: session.tmp, home: session.home },
    },
    view,
    history,
  };
  let built: Built;
  let child: ProcessGroup;
  let cell: Cell;
  session.clients.push(client);
  const leave = (): void =>
    void (over.abort(), session.clients.splice(session.clients.indexOf(client), 1));
  for (;;) {
    try {
      built = await buildLayer(context, sandboxes, plan, launch.copy === true || !session.enter);
      if (launch.wrap) {
        saveLayer(built.layer, built.copies);
        await launch.wrap.onLayer(built.layer.folder, label);
      }
      cell = {
        view,
        mounts: built.mounts,
        session,
        programs: sandboxes.programs,
        toolchain: sight.toolchain,
        home: homeOf(context.env),
        cwd: caller.cwd,
        status: joinPath(built.layer.folder, "status"),
        terminal: launch.terminal,
        env: {
          ...sandboxVariables(
            operation,
            environmentOf(context, target, launch.terminal),
            homeOf(context.env),
          ),
          ...launch.wrap?.env,
        },
      };
      child = launch.start(
        bubblewrap(cell, shellWords(target, launch)),
        startingEnv(cell),
      );
      const failure = await failureToStart(child, cell.status);
      if (failure === undefined) break;
      built.release();
      sandboxes.discard(built.layer.folder);
      fallBack(sandboxes, session, failure);
    } catch (error) {
      leave();
      throw error;
    }
  }
  const { layer } = built;
  operation.note("layer", {
    kind: built.copies.length > 0 ? "copy" : "overlay",
    hidden: view.hidden.size,
  });

  let exceeded: string | undefined;
  const bounds = {
    diskBytes: DISK_BYTES,
    processes: PROCESSES,
    ...context.config.sandbox,
    memoryBytes: limits.memoryBytes,
  };
  const written = [
    ...Object.values(layer.uppers),
    ...built.copies.map(({ folder }) => folder),
    session.folder,
  ];
  const watch = watchBounds(
    cell.status,
    written,
    built.copies.reduce((sum, { bytes }) => sum + bytes, 0),
    bounds,
    (why) => (exceeded = why, child.stop()),
  );
  const ended = child.ended.finally(() => (watch.stop(), leave())).then(async (
    { code, cpuMs },
  ) => ({
    exitCode: code,
    exceeded: exceeded ?? await watch.last(),
    used: {
      cpuMs,
      netBytes: client.bytes,
      memoryBytes: Math.min(watch.peak, limits.memoryBytes ?? Infinity),
    },
    connected,
    refusedHosts: client.refused,
    strays: newStrays(plan.privateFolders, sight),
  }));
  const mirrored: Mirrored = { context, cell, sight, layer, states: {} };
  return {
    child,
    get label(): Label {
      return label;
    },
    sight,
    overlaid: built.mounts.some(({ script }) => script),
    redact: redactorOf(layer.secrets, grant.env, context.env, secretsInHistory(target, sight)),
    ended,
    raise: (more) => Promise.resolve(void labels.set(key, label = join(label, more))),
    mirror: (paths) => paths ? mirror(mirrored, label, paths) : catchUp(mirrored, label),
    seal() {
      const holds = sealLayer(
        { ...built, layer: { ...layer, label, mirrored: mirrored.states } },
        sandboxes.programs,
      );
      if (!holds) sandboxes.discard(layer.folder);
      return holds ? layer.folder : undefined;
    },
    discard() {
      built.release();
      sandboxes.discard(layer.folder);
    },
  };
}

/** A secret that is not tracked now may be in a stash or an old commit. */
function secretsInHistory({ line }: Admitted, { view, history }: Sight): string[] | undefined {
  if (!line.aliases.some(([name]) => name === "git")) return undefined;
  return [...view.hidden].filter(([path, why]) => why !== "rule" && !history.shown.has(path))
    .map(([path]) => path);
}

function newStrays(folders: PrivateFolders, { view, toolchain, told }: Sight): string[] {
  try {
    return straysIn(folders, [...view.roots, ...view.readOnly, ...toolchain])
      .filter(({ stamp }) => !told.has(stamp) && told.add(stamp)).map(({ path }) => path);
  } catch {
    // A command may close its own folders, and then gets no hint about them.
    return [];
  }
}

async function sightOf(
  context: ProviderContext,
  operation: KernelOperation<Admitted>,
  sandboxes: Sandboxes,
  more: readonly string[],
): Promise<Sight> {
  const { run, caller, target: { grant, line } } = operation;
  const access = accessOf(context, caller.id, grant);
  const toolchain = outermost([...sandboxes.toolchain, ...more]);
  const view = await viewOf(context, {
    process: caller.id,
    access,
    sinks: sinksOf(line),
    toolchain,
    indexOf: (root) => sandboxes.treeIndex(root),
  });
  const need: Need = { resource: "git:history", right: "use" };
  const subject = subjectOf(run, caller.id);
  const denied = judge(subject, { ...need, mode: "screened" }, new Map())
    .some(({ effect, rule }) => effect === "deny" && rule?.pattern === "history");
  const history = historyIn(
    view,
    sandboxes.indexes,
    denied ? "denied" : grant.git || operation.permits(need) === "allow",
  );
  for (const path of history.withheld) view.hidden.set(path, "rule");
  return { view, history, access, toolchain, told: sandboxes.told };
}

/** A command that may see labelled data, or is lent a credential, shares nothing with those that may not. */
function sessionKey(
  { caller, label, target: { grant } }: KernelOperation<Admitted>,
  { view }: Sight,
): string {
  const { sensitivity, tenants, principals } = join(label, view.label);
  const lent = [...view.lent, ...grant.env.filter(isCredentialName)];
  if (!isGuarded(join(label, view.label)) && lent.length === 0) return caller.id;
  return `${caller.id}-${digestOf([sensitivity, tenants, principals, lent]).slice(0, 12)}`;
}

/** Waits until the command itself has begun. If it never does, returns what the start said. */
async function failureToStart(child: ProcessGroup, status: string): Promise<string | undefined> {
  let said = "";
  let over = false;
  const hear = (chunk: unknown): void => void (said += chunk);
  child.stderr.on("data", hear);
  const ended = child.ended.then(() => over = true);
  try {
    while (true) {
      await Promise.race([ended, sleep(10)]);
      const reached = disk.readSmall(status) ?? "";
      if (reached.includes(STARTED)) return undefined;
      if (over) return `${reached.includes(NO_OVERLAY) ? NO_OVERLAY : ""}${said.trim()}`;
    }
  } finally {
    child.stderr.off("data", hear);
  }
}

/** Gives up the overlay first, and then the shared namespaces. */
function fallBack(sandboxes: Sandboxes, session: Session, failure: string): void {
  if (failure.startsWith(NO_OVERLAY) && !sandboxes.copiesOnly) sandboxes.copiesOnly = true;
  else if (session.enter && /nsenter|namespace|uid map/.test(failure)) session.standAlone();
  else throw new Error(explainFailure(failure.slice(0, 2000) || "it was stopped"));
}

/** The rules that shaped what a command could read. What it made of them cannot be seen, so all count as used. */
function reachedBy({ run, caller }: KernelOperation): Rule[] {
  const root = subjectOf(run, caller.id).holders.find(({ role }) => role === "root")!;
  const rules = root.capabilities.filter(({ effect, kind, pattern, uses }) =>
    effect === "allow" && uses === undefined &&
    (kind === "read" || (kind === "git" && pattern === "history"))
  ).map(({ effect, kind, pattern, literal }): Rule => ({ effect, kind, pattern, literal }));
  return root.otherwise === "default"
    ? [...rules, { effect: "allow", kind: "read", pattern: "." }]
    : rules;
}
