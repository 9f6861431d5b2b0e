/** What the commands of one process share: a `/tmp`, a home, package caches and a loopback network. */
import { dirname, join } from "node:path";
import * as disk from "../../changes/disk.ts";
import type { ProviderContext } from "../../kit/context.ts";
import { temporaryFolder } from "../../kit/places.ts";
import { type ProcessGroup, startGroup } from "../../kit/process-group.ts";
import { quote } from "../programs.ts";
import { furnishHome } from "./home.ts";
import { type Client, type Proxy, startProxy } from "./proxy.ts";
import { MOUNT_OVERLAY, MOUNTER } from "./support.ts";
import { sha256 } from "../../../runtime/mod.ts";

export const PROXY_PORT = 43_128;

/** A port of the sandbox's loopback that leads to a Unix socket of ours. */
export interface Bridge {
  readonly port: number;
  readonly socket: string;
}

export interface Programs {
  readonly bwrap: string;
  readonly nsenter?: string;
  readonly socat?: string;
  readonly git?: string;
  readonly env: Record<string, string>;
}

export interface SessionOptions {
  readonly folder: string;
  /** A home that outlives the run. @default one in `folder` */
  readonly home?: string;
  readonly bridges?: readonly Bridge[];
  /** The caches that exist. */
  readonly caches: readonly string[];
  readonly programs: Programs;
}

/** Shell text that starts the bridges, and waits until they listen. */
export function bridging(socat: string | undefined, bridges: readonly Bridge[]): string {
  if (!socat) return "";
  const starts = bridges.map(({ port, socket }) =>
    `${
      quote(socat)
    } -t 60 TCP-LISTEN:${port},bind=127.0.0.1,fork,reuseaddr,backlog=256,nodelay UNIX-CONNECT:${
      quote(`"${socket}"`)
    } </dev/null >/dev/null 2>&1 &\n`
  );
  const reads = "read _; ".repeat(bridges.length + 1);
  return `${
    starts.join("")
  }n=0; until { ${reads}} </proc/net/tcp || [ $((n += 1)) -gt 20000 ]; do :; done\n`;
}

/** Owns a process that holds the namespaces, and the proxy that is their one way out. */
export class Session {
  readonly folder: string;
  readonly tmp: string;
  readonly sharedMemory: string;
  readonly home: string;
  readonly bridges: readonly Bridge[];
  /** The commands that run in it now, the newest last. A connection is taken as the newest's. */
  readonly clients: Client[] = [];
  /** By cache: the overlay of it in the holder's namespace. */
  readonly caches: Map<string, string> = new Map();
  /** The words that run a program in the namespaces. Absent where none can be held or entered. */
  enter?: readonly string[];
  readonly #options: SessionOptions;
  readonly #socket: string;
  #holder?: ProcessGroup;
  #proxy?: Proxy;

  private constructor(context: ProviderContext, options: SessionOptions) {
    this.#options = options;
    this.folder = options.folder;
    this.tmp = join(options.folder, "tmp");
    this.sharedMemory = join(options.folder, "shm");
    this.home = options.home ?? join(options.folder, "home");
    // In the temporary folder, because the path of a socket must be short.
    this.#socket = join(temporaryFolder(context.env), `libos-${context.run.platform.randomHex(8)}`);
    this.bridges = [
      { port: PROXY_PORT, socket: join(this.#socket, "p") },
      ...options.bridges ?? [],
    ];
  }

  static async open(context: ProviderContext, options: SessionOptions): Promise<Session> {
    const session = new Session(context, options);
    try {
      for (const folder of [session.tmp, session.sharedMemory]) disk.makeFolder(folder, 0o1777);
      if (!disk.stat(session.home)) session.#makeHome(context);
      Deno.mkdirSync(session.#socket, { mode: 0o700 });
      session.#proxy = await startProxy(
        session.bridges[0].socket,
        context.env,
        () => session.clients,
      );
      await session.#hold();
      return session;
    } catch (error) {
      await session.close();
      throw error;
    }
  }

  /** It appears whole, or a kill could leave it without the user's Git identity for good. */
  #makeHome(context: ProviderContext): void {
    const draft = join(this.folder, "new-home");
    disk.removeTree(draft);
    disk.makeFolder(draft, 0o700);
    furnishHome(context, draft, this.#options.programs.git);
    disk.makeFolder(dirname(this.home));
    try {
      disk.rename(draft, this.home);
    } catch (error) {
      // Wraps of one workspace share a home, and another may have been first.
      if (!disk.stat(this.home)) throw error;
    }
  }

  async #hold(): Promise<void> {
    const { programs: { bwrap, nsenter, socat, env }, caches } = this.#options;
    if (!nsenter) return;
    const mounts = caches.map((cache, index) => {
      const layer = join(this.folder, "caches", sha256(cache).slice(0, 12));
      // A volatile mount leaves a mark in its work folder that forbids the next.
      disk.removeTree(join(layer, "work"));
      for (const name of ["upper", "work", "view"]) disk.makeFolder(join(layer, name));
      const options =
        "lowerdir=/proc/self/fd/5,upperdir=upper,workdir=work,userxattr,volatile,index=off";
      return {
        view: join(layer, "view"),
        script: `cd ${quote(layer)} && ${MOUNT_OVERLAY} ${options} view 5<${
          quote(cache)
        } && echo cache ${index}\n`,
      };
    });
    const script = `${mounts.map(({ script }) => script).join("")}cd /\n${
      bridging(socat, this.bridges)
    }echo holder $$; read _`;
    const holder = this.#holder = startGroup([
      bwrap,
      ...MOUNTER,
      "--unshare-net",
      "--die-with-parent",
      "/bin/sh",
      "-c",
      script,
    ], { env, cwd: "/" });
    holder.stderr.resume();
    let said = "";
    const ready = new Promise<void>((resolve) =>
      holder.stdout.on("data", (chunk) => /holder \d+\n/.test(said += chunk) && resolve())
    );
    await Promise.race([ready, holder.ended]);
    const pid = /holder (\d+)/.exec(said)?.[1];
    if (!pid) return;
    for (const [, index] of said.matchAll(/cache (\d+)/g)) {
      this.caches.set(caches[Number(index)], mounts[Number(index)].view);
    }
    this.enter = [nsenter, "-t", pid, "-U", "-m", "-n", "--preserve-credentials"];
    // Its number may be given to another process.
    holder.ended.finally(() => this.standAlone()).catch(() => {});
  }

  /** From now on each command makes its own network. */
  standAlone(): void {
    this.enter = undefined;
    this.caches.clear();
  }

  async close(): Promise<void> {
    this.#proxy?.close();
    this.#holder?.stop();
    await this.#holder?.ended.catch(() => {});
    disk.removeTree(this.#socket);
  }
}
