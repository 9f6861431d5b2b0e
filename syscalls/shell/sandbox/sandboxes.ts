/** What one run's commands keep between them on this Host: sessions, indexes and copies. */
import { join } from "node:path";
import * as disk from "../../changes/disk.ts";
import { isUnder, type ProviderContext } from "../../kit/context.ts";
import { type Copy, discardLayer, loadLayer } from "../layer/layer.ts";
import { findProgram } from "../programs.ts";
import { layersOf, lowersOf, whenClosed } from "../state.ts";
import { cacheFolders, SYSTEM_FOLDERS, toolchainFolders } from "../toolchain.ts";
import { Indexes } from "./history.ts";
import { type Programs, Session, type SessionOptions } from "./session.ts";
import { runTool, toolEnv } from "./support.ts";
import { TreeIndex } from "./tree-index.ts";
import { outermost } from "./view.ts";
import { isFinished, type Run } from "../../../runtime/mod.ts";

/** What a finished run's commands left in the state folder is removed once it is this old. */
const KEPT_MS = 14 * 24 * 60 * 60 * 1000;

const all = new WeakMap<Run, Sandboxes>();

export function sandboxesOf(context: ProviderContext): Sandboxes {
  if (!all.has(context.run)) all.set(context.run, new Sandboxes(context));
  return all.get(context.run)!;
}

export class Sandboxes {
  readonly folder: string;
  readonly masks: string;
  readonly programs: Programs;
  readonly indexes: Indexes;
  /** The toolchain folders and the caches that exist, and that this user may enter. */
  readonly toolchain: readonly string[];
  readonly caches: readonly string[];
  /** Set once an overlay could not be mounted. */
  copiesOnly: boolean;
  /** What has been hinted at once, and need not be again. */
  readonly told: Set<string> = new Set();
  readonly #context: ProviderContext;
  readonly #sessions = new Map<string, Promise<Session>>();
  readonly #trees = new Map<string, TreeIndex>();
  readonly #foreign = new Map<string, Promise<boolean>>();
  readonly #copies: Copy[] = [];
  readonly #chores = new Set<Promise<unknown>>();

  constructor(context: ProviderContext) {
    const { env, config, run, stateFolder } = context;
    this.#context = context;
    whenClosed(run, { sandboxes: () => this.close() });
    this.folder = layersOf(stateFolder, run.id);
    this.masks = join(lowersOf(context), "masks");
    const [bwrap, nsenter, socat, git] = ["bwrap", "nsenter", "socat", "git"].map((name) =>
      findProgram(context, name)
    );
    this.programs = { bwrap: bwrap!, nsenter, socat, git, env: toolEnv(context) };
    this.indexes = new Indexes(git);
    this.copiesOnly = config.sandbox?.layer === "copy";
    const caches = cacheFolders(env);
    const script =
      `for p; do [ -r "$p" ] && { [ ! -d "$p" ] || [ -x "$p" ]; } && printf '%s\\0' "$p"; done; :`;
    const usable = disk.namesIn(
      disk.onNames(script, ...SYSTEM_FOLDERS, ...toolchainFolders(env, config.sandbox), ...caches),
    )
      .filter((path) => !isUnder(path, run.workspace));
    this.caches = outermost(usable.filter((path) => caches.includes(path)));
    this.toolchain = outermost(usable);
    Deno.mkdirSync(this.folder, { recursive: true, mode: 0o700 });
    Deno.mkdirSync(this.masks, { recursive: true, mode: 0o700 });
    disk.setTime(this.folder, Date.now());
    this.#chore(sweep(context));
    for (const folder of leftByCrash(this.folder)) this.discard(folder);
  }

  session(key: string, more: Pick<SessionOptions, "home" | "bridges"> = {}): Promise<Session> {
    if (!this.#sessions.has(key)) {
      const options = {
        folder: join(this.folder, "sessions", key),
        caches: this.caches,
        programs: this.programs,
        ...more,
      };
      const opening = Session.open(this.#context, options);
      opening.catch(() => this.#sessions.delete(key));
      this.#sessions.set(key, opening);
    }
    return this.#sessions.get(key)!;
  }

  treeIndex(root: string): TreeIndex {
    if (!this.#trees.has(root)) this.#trees.set(root, new TreeIndex());
    return this.#trees.get(root)!;
  }

  /** Whether a root has a file that we may write though its owner or group is another, which an overlay cannot copy up. */
  hasForeignFiles(root: string, afresh = false): Promise<boolean> {
    if (afresh || !this.#foreign.has(root)) {
      const script =
        `find "$1" -xdev \\( ! -uid ${Deno.uid()} -o ! -gid ${Deno.gid()} \\) ! -type l -writable -print -quit`;
      const depth = root === this.#context.run.workspace
        ? script
        : script.replace("-xdev", "-maxdepth 3 -xdev");
      this.#foreign.set(
        root,
        runTool(["/bin/sh", "-c", depth, "sh", root], this.programs.env).then(({ stdout }) =>
          stdout !== ""
        ),
      );
    }
    return this.#foreign.get(root)!;
  }

  /** A copy of a root that no command is running in. The caller gives it back by clearing `busy`. */
  takeCopy(root: string): Copy {
    let copy = this.#copies.find((one) => one.root === root && !one.busy);
    if (!copy) {
      copy = {
        root,
        folder: join(this.folder, "copies", this.#context.run.platform.randomHex(4)),
        entries: {},
        bytes: 0,
      };
      this.#copies.push(copy);
    }
    copy.busy = true;
    return copy;
  }

  /** Removes a layer beside the next step. */
  discard(folder: string): void {
    this.#chore(discardLayer(folder));
  }

  #chore(work: Promise<unknown>): void {
    const done = work.catch(() => {}).finally(() => this.#chores.delete(done));
    this.#chores.add(done);
  }

  /** A process's `/tmp`, home and temporary output stay, for the run may go on. What may hold a secret does not. */
  async close(): Promise<void> {
    await Promise.allSettled(
      this.#sessions.values().map(async (session) => (await session).close()),
    );
    await Promise.all(this.#chores);
    const guarded = this.#sessions.keys().filter((key) => key.includes("-")).map((key) =>
      join(this.folder, "sessions", key)
    );
    for (
      const folder of [
        this.masks,
        ...guarded,
        ...this.#copies.filter(({ busy }) => !busy).map(({ folder }) => folder),
      ]
    ) disk.removeTree(folder);
  }
}

async function sweep({ stateFolder, run }: ProviderContext): Promise<void> {
  const layers = join(stateFolder, "layers");
  for await (const { name } of Deno.readDir(layers)) {
    const { mtime } = await Deno.lstat(join(layers, name));
    if (Date.now() - mtime!.getTime() < KEPT_MS) continue;
    const row = await run.platform.store.getRun(name);
    if (!row || !isFinished(row.summary.status)) continue;
    if (Date.now() - row.summary.updatedAt >= KEPT_MS) await discardLayer(join(layers, name));
  }
}

/** The layers and copies of commands that died with libos. A wrapped program's are on record, and stay. */
function leftByCrash(folder: string): string[] {
  const inside = (parent: string): string[] =>
    disk.list(parent).map(({ name }) => join(parent, name));
  const layers = inside(folder).filter((path) => path.startsWith(`${folder}/command-`));
  const wanted = new Set(
    layers.flatMap((path) => loadLayer(path)?.copies ?? []).map((copy) => copy.folder),
  );
  return [
    ...layers.filter((path) => !loadLayer(path)),
    ...inside(join(folder, "copies")).filter((path) => !wanted.has(path)),
  ];
}
