/** The Linux sandbox. */
import { join } from "node:path";
import { startGroup } from "../kit/process-group.ts";
import type { Stages } from "./stage.ts";
import type { View } from "./view.ts";

export const PROXY_PORT = 43_128;
const SOCKET = "/run/libos-proxy";

const ISOLATION = [
  "--unshare-all",
  "--die-with-parent",
  "--new-session",
  "--cap-drop",
  "ALL",
  "--as-pid-1",
];

/** The first process inside. It bridges the proxy, if socat is there, and waits until that listens. */
const FIRST = `
if command -v socat >/dev/null; then
  socat TCP-LISTEN:${PROXY_PORT},bind=127.0.0.1,fork,reuseaddr UNIX-CONNECT:${SOCKET} </dev/null >/dev/null 2>&1 &
  n=0; until { read _; read _; } </proc/net/tcp || [ $((n += 1)) -gt 2000 ]; do :; done
fi
exec 4>&2 2>/dev/null
(exec "$@" 2>&4 4>&-)`;

export interface Cell {
  readonly view: View;
  readonly stages: Stages;
  readonly scratch: string;
  readonly socket: string;
  readonly home: string;
  readonly cwd: string;
}

/** The command that runs `command` inside the view. `terminal` leaves it the PTY that it is given. */
export function bubblewrap(
  { view, stages, scratch, socket, home, cwd }: Cell,
  command: readonly string[],
  terminal = false,
): string[] {
  const blank = join(scratch, "blank");
  Deno.writeFileSync(blank, new Uint8Array());
  const mounts = view.mounts.map(({ as, path }): string[] => {
    if (as === "read") return ["--ro-bind-try", path, path];
    if (as === "write") return ["--bind-try", path, path];
    if (as === "blank") return ["--ro-bind", blank, path];
    if (as === "stage") return ["--bind", stages.folders.get(path)!, path];
    if (as === "link") return ["--symlink", Deno.readLinkSync(path), path];
    return as === "empty" ? ["--tmpfs", path] : [];
  });
  // A view that holds /tmp or the home folder goes over the private ones.
  const wholeRoot = view.mounts[0]?.path === "/" ? mounts.shift()! : [];
  return [
    "bwrap",
    ...ISOLATION.filter((flag) => !terminal || flag !== "--new-session"),
    ...wholeRoot,
    ...["--proc", "/proc", "--dev", "/dev", "--tmpfs", "/run"],
    ...wholeRoot.length
      ? []
      : ["--tmpfs", "/tmp", "--tmpfs", "/var/tmp", ...home === "/" ? [] : ["--tmpfs", home]],
    ...view.toolchain.flatMap((path) => ["--ro-bind-try", path, path]),
    ...mounts.flat(),
    ...["--bind", socket, SOCKET],
    ...view.mounts.flatMap(({ as, path }) => as === "empty" ? ["--remount-ro", path] : []),
    ...["--remount-ro", "/", "--chdir", cwd, "--", "/bin/sh", "-c", FIRST, "sh", ...command],
  ];
}

const probes = new Map<string, Promise<string | undefined>>();

/** Why no sandbox can start here, or nothing when one can. */
export function sandboxProblem(path = ""): Promise<string | undefined> {
  if (!probes.has(path)) probes.set(path, probe(path));
  return probes.get(path)!;
}

async function probe(PATH: string): Promise<string | undefined> {
  if (Deno.build.os === "darwin") return undefined;
  const child = startGroup([
    "bwrap",
    ...ISOLATION,
    "--ro-bind",
    "/",
    "/",
    "--proc",
    "/proc",
    "/bin/sh",
    "-c",
    ":",
  ], { env: { PATH } });
  let said = "";
  child.stderr.on("data", (chunk) => said += chunk);
  child.stdout.resume();
  const { code } = await child.ended;
  return code === 0
    ? undefined
    : code === 127
    ? "bubblewrap is not installed"
    : said.trim() || "bubblewrap failed";
}
