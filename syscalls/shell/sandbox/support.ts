/** Whether commands can be sandboxed on this machine, and how. */
import { join } from "node:path";
import { startGroup } from "../../kit/process-group.ts";
import { removeTree } from "../../changes/disk.ts";
import type { SandboxConfig } from "../config.ts";
import { findProgram, type ProgramPlaces, trustedFolders } from "../programs.ts";

/** Our own scripts look here too, so that a short `PATH` does not lose `mount`. */
const SYSTEM_PATH = ["/usr/bin", "/bin", "/usr/sbin", "/sbin"];

export const ISOLATION: readonly string[] = [
  "--unshare-user",
  "--unshare-ipc",
  "--unshare-pid",
  "--unshare-uts",
  "--unshare-cgroup-try",
  "--die-with-parent",
  "--cap-drop",
  "ALL",
  "--as-pid-1",
];

/** Namespaces in which anyone is root and may mount. Nothing of an agent's runs directly in them. */
export const MOUNTER: readonly string[] = [
  "--unshare-user",
  "--uid",
  "0",
  "--gid",
  "0",
  "--cap-add",
  "ALL",
  "--dev-bind",
  "/",
  "/",
];

export const MOUNT_OVERLAY = "mount -n -c -t overlay overlay -o";

/** The environment of our own scripts. */
export function toolEnv(places: ProgramPlaces): Record<string, string> {
  return { PATH: [...trustedFolders(places), ...SYSTEM_PATH].join(":") };
}

/** Runs a program of ours to its end. */
export async function runTool(
  command: readonly string[],
  env: Record<string, string>,
  input = "",
): Promise<{ code: number; stdout: string; stderr: string }> {
  const child = startGroup(command, { env, cwd: "/" });
  const said = { stdout: "", stderr: "" };
  child.stdout.setEncoding("utf8").on("data", (chunk) => said.stdout += chunk);
  child.stderr.setEncoding("utf8").on("data", (chunk) => said.stderr += chunk);
  child.stdin.end(input);
  const { code } = await child.ended;
  return { code, ...said };
}

const probes = new Map<string, Promise<string | undefined>>();

/** Why no sandbox can start here, and the mend. Nothing when one can. */
export function sandboxProblem(places: ProgramPlaces): Promise<string | undefined> {
  if (Deno.build.os === "darwin") return Promise.resolve(undefined);
  const bwrap = findProgram(places, "bwrap");
  if (!bwrap) {
    return Promise.resolve(
      'bubblewrap is not installed; install it with "apt-get install bubblewrap socat"',
    );
  }
  if (!probes.has(bwrap)) probes.set(bwrap, probe(bwrap));
  return probes.get(bwrap)!;
}

async function probe(bwrap: string): Promise<string | undefined> {
  const view = ["--unshare-net", "--ro-bind", "/", "/", "--proc", "/proc"];
  const { code, stderr } = await runTool([bwrap, ...ISOLATION, ...view, "/bin/sh", "-c", ":"], {});
  return code === 0 ? undefined : explainFailure(stderr.trim() || "bubblewrap failed");
}

/** Adds the likely cause, and its mend, to what bubblewrap said. */
export function explainFailure(said: string): string {
  if (/setting up uid map: Permission denied|RTM_NEWADDR: Operation not permitted/.test(said)) {
    return `${said}; AppArmor denies bubblewrap its user namespace, as on Ubuntu 24.04. Give /usr/bin/bwrap an AppArmor profile with "userns,", or run "sudo sysctl kernel.apparmor_restrict_unprivileged_userns=0"`;
  }
  if (/creat\w* new namespace|user namespaces/i.test(said)) {
    return `${said}; user namespaces are off here. Turn them on with "sudo sysctl kernel.unprivileged_userns_clone=1", or in Docker add "--security-opt seccomp=unconfined --security-opt apparmor=unconfined"`;
  }
  if (/mount proc/.test(said)) {
    return `${said}; in Docker add "--security-opt systempaths=unconfined"`;
  }
  return said;
}

export interface SandboxState {
  /** What commands run over. `none` is with the user's own rights, and `seatbelt` is macOS's sandbox. */
  readonly kind: "overlay" | "copy" | "seatbelt" | "none";
  /** Why it is no better, with the mend. */
  readonly reason?: string;
  /** Whether commands can reach the hosts that rules allow. */
  readonly network: boolean;
}

/** For `doctor` and the status line. It tries an overlay in the state folder, where layers are kept. */
export async function sandboxState(
  places: ProgramPlaces & {
    stateFolder: string;
    settings?: { sandbox?: boolean };
    config?: { sandbox?: SandboxConfig };
  },
): Promise<SandboxState> {
  if (places.settings?.sandbox === false) {
    return { kind: "none", reason: "--no-sandbox is set", network: true };
  }
  if (Deno.build.os === "darwin") return { kind: "seatbelt", network: false };
  const reason = await sandboxProblem(places);
  if (reason) return { kind: "none", reason, network: true };
  const network = findProgram(places, "socat") !== undefined;
  if (places.config?.sandbox?.layer === "copy") {
    return { kind: "copy", reason: "the config asks for it", network };
  }
  const folder = join(places.stateFolder, "layers", `probe-${Deno.pid}`);
  const script =
    `mkdir -p "$1" && cd "$1" && mkdir l u w v && command -v nsenter && ${MOUNT_OVERLAY} lowerdir=l,upperdir=u,workdir=w,userxattr,volatile v`;
  const { code, stderr } = await runTool([
    findProgram(places, "bwrap")!,
    ...MOUNTER,
    "/bin/sh",
    "-c",
    script,
    "sh",
    folder,
  ], toolEnv(places));
  removeTree(folder);
  if (code === 0) return { kind: "overlay", network };
  const needs =
    "an overlay needs Linux 5.11, nsenter, and a state folder that is on neither NFS nor another overlay";
  return {
    kind: "copy",
    reason: `${needs} (${stderr.trim().split("\n")[0] || "no nsenter"})`,
    network,
  };
}
