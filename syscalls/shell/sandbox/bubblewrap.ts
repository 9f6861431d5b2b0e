/** The Linux sandbox: the words that start one command in its view. */
import { dirname, join } from "node:path";
import * as disk from "../../changes/disk.ts";
import { isUnder } from "../../kit/context.ts";
import { quote } from "../programs.ts";
import { decodeFile } from "../../kit/text.ts";
import { SYSTEM_SECRETS } from "../toolchain.ts";
import { harmlessLines } from "./home.ts";
import { bridging, type Programs, type Session } from "./session.ts";
import { ISOLATION } from "./support.ts";
import { entriesOf, isHidden, look, outermost, type View } from "./view.ts";

/** A read-only folder with more names than this keeps a hidden one as a name that cannot be opened. */
const CARVED_NAMES = 100;

/** Where a root's layer shows, and the shell text that mounts it there. */
export interface RootMount {
  readonly root: string;
  readonly source: string;
  readonly script: string;
}

export interface Cell {
  readonly view: View;
  readonly mounts: readonly RootMount[];
  readonly session: Session;
  readonly programs: Programs;
  readonly toolchain: readonly string[];
  readonly home: string;
  readonly cwd: string;
  readonly env: Readonly<Record<string, string>>;
  /** The file that hears how far the start got, and bubblewrap's own report. */
  readonly status: string;
  /** Whether it keeps the terminal that it is given, which must then be one of its own. */
  readonly terminal?: boolean;
}

export const STARTED = "started";
export const NO_OVERLAY = "no overlay";

/** On a terminal Ctrl-C reaches bubblewrap too, so it is ignored outside the sandbox and heard again inside. */
const HEAR_AGAIN =
  `PATH=/usr/bin:/bin env --default-signal=INT true && set -- /usr/bin/env --default-signal=INT,QUIT "$@"; `;

export function bubblewrap(cell: Cell, command: readonly string[]): string[] {
  const { session, programs, mounts } = cell;
  const inner = session.bridges.map(({ port }) => ({ port, socket: `/run/libos-${port}` }));
  const network = session.enter ? [] : [
    "--unshare-net",
    ...session.bridges.flatMap(({ socket }, i) => ["--bind", socket, inner[i].socket]),
  ];
  // The first process reaps the others, and takes them all with it when the command has ended.
  const first = `${
    session.enter ? "" : bridging(programs.socat, inner)
  }echo ${STARTED} >&9; exec 9>&- 8<&0 4>&2 2>/dev/null
trap : INT QUIT; ${cell.terminal ? HEAR_AGAIN : ""}(exec "$@" <&8 2>&4 4>&- 8<&-)`;
  const mounting = mounts.filter(({ script }) => script).map(({ script }) =>
    `${script} || { echo ${NO_OVERLAY} >&9; exit 125; }\n`
  );
  const outer = `${cell.terminal ? "trap '' INT QUIT; " : ""}exec 9>>${quote(cell.status)}\n${
    mounting.join("")
  }cd /; unset OLDPWD; PATH=$LIBOS_PATH; unset LIBOS_PATH; exec "$@" 7>&9`;
  const { readOnly, binds } = filesOf(cell);
  return [
    ...session.enter ?? [],
    "/bin/sh",
    "-c",
    outer,
    "sh",
    programs.bwrap,
    ...ISOLATION,
    ...cell.terminal ? [] : ["--new-session"],
    "--uid",
    String(Deno.uid()),
    "--gid",
    String(Deno.gid()),
    "--info-fd",
    "7",
    "--proc",
    "/proc",
    "--dev",
    "/dev",
    // On the disk, where its bound counts it.
    "--bind",
    session.sharedMemory,
    "/dev/shm",
    "--tmpfs",
    "/run",
    ...network,
    ...binds,
    ...[...readOnly, "/"].flatMap((path) => ["--remount-ro", path]),
    "--chdir",
    cell.cwd,
    "--",
    "/bin/sh",
    "-c",
    first,
    "sh",
    ...command,
  ];
}

/** The environment to start those words with. Until the sandbox stands, only our own `PATH` counts. */
export function startingEnv({ env, programs }: Cell): Record<string, string> {
  return { ...env, ...programs.env, LIBOS_PATH: env.PATH };
}

function filesOf(
  { view, mounts, session, toolchain, home }: Cell,
): { binds: string[]; readOnly: string[] } {
  const own = new Map([
    ["/tmp", session.tmp],
    ["/var/tmp", session.tmp],
    ...home === "/" ? [] : [[home, session.home] as const],
  ]);
  const steps: { path: string; words: string[] }[] = [];
  const readOnly: string[] = [];
  const add = (path: string, ...words: string[]): void =>
    void steps.push({ path, words: [...words, path] });
  const isLayered = (path: string): boolean => view.roots.some((root) => isUnder(path, root));
  const hidden = [...view.hidden.keys()].filter((path) => !isLayered(path));
  const block = (path: string, type: disk.Kind): void =>
    add(path, "--ro-bind", closed(session, type));

  /** A mount cannot take a name away, so a folder with a hidden one is built again without it. */
  function show(path: string, type?: disk.Kind): void {
    if (view.hidden.has(path) || view.roots.includes(path)) return;
    if (!disk.isSpellable(path)) return;
    if (type === "link") return add(path, "--symlink", Deno.readLinkSync(path));
    const within = hidden.filter((other) => isUnder(other, path));
    const holdsOwn = own.keys().some((folder) => isUnder(folder, path));
    if (within.length === 0 && !holdsOwn) return add(path, "--ro-bind-try", path);
    const entries = entriesOf(path);
    if (
      !holdsOwn && entries.length > CARVED_NAMES && within.every((other) => disk.isSpellable(other))
    ) {
      add(path, "--ro-bind-try", path);
      for (const other of outermost(within)) {
        if (look(other)?.type !== "link") block(other, look(other)!.type);
      }
      return;
    }
    if (!own.has(path) && path !== "/") {
      add(path, "--tmpfs");
      readOnly.push(path);
    }
    for (const { name, type } of entries) if (type !== "other") show(join(path, name), type);
  }

  for (const [path, source] of own) if (!isLayered(path)) add(path, "--bind", source);
  const visible = outermost([
    ...toolchain.filter((path) => !isLayered(path) && !isHidden(view.hidden, path)),
    ...view.readOnly,
  ]);
  for (const path of visible) {
    show(path, /^\/[^/]+$/.test(path) && look(path)?.type === "link" ? "link" : undefined);
  }
  for (const [cache, source] of session.caches) {
    if (
      !isLayered(cache) && !isHidden(view.hidden, cache) &&
      !hidden.some((path) => isUnder(path, cache))
    ) add(cache, "--bind", source);
  }
  for (const path of SYSTEM_SECRETS) {
    const found = isLayered(path) || isHidden(view.hidden, path) ? undefined : look(path);
    // Only root could read most of them, and each mount costs time.
    if (!found || found.type === "link" || !(Deno.uid() === 0 || found.mode & 0o044)) continue;
    const isSettings = found.type === "file" && path.endsWith("/npmrc") && found.mode & 0o004;
    if (isSettings) add(path, "--ro-bind", cleaned(session, path));
    else block(path, found.type);
  }
  for (const { root, source } of mounts) add(root, "--bind", source);
  for (const { path } of steps) clearWay(own, path);
  const depth = (path: string): number => path.split("/").length;
  return {
    binds: steps.sort((a, b) => depth(a.path) - depth(b.path)).flatMap(({ words }) => words),
    readOnly,
  };
}

/** A copy of the system's settings less their credentials, so that its mirror is still used. */
function cleaned(session: Session, settings: string): string {
  const path = join(session.folder, `cleaned${settings.replaceAll("/", "-")}`);
  if (disk.stat(path)) return path;
  const text = harmlessLines(decodeFile(disk.read(settings))?.text ?? "");
  disk.writeNew(path, new TextEncoder().encode(text), 0o444, false);
  return path;
}

/** A file or a folder that nobody in the sandbox can open. */
function closed(session: Session, type: disk.Kind): string {
  const path = join(session.folder, type === "folder" ? "closed-folder" : "closed-file");
  if (disk.stat(path)) return path;
  if (type === "folder") disk.makeFolder(path, 0);
  else disk.writeNew(path, new Uint8Array(), 0, false);
  return path;
}

/** An earlier command may have left a link where a mount point is to be made, to lead that elsewhere. */
function clearWay(own: ReadonlyMap<string, string>, target: string): void {
  for (const [folder, source] of own) {
    if (target === folder || !isUnder(target, folder)) continue;
    const ways: string[] = [];
    for (let path = target; path !== folder; path = dirname(path)) ways.unshift(path);
    for (const way of ways) {
      const path = source + way.slice(folder.length);
      const type = look(path)?.type;
      if (type === "link" || (type && type !== "folder" && way !== target)) disk.remove(path);
      if (type !== "folder") break;
    }
  }
}
