/** A command that has been admitted, from its start to its end, over a layer or not. */
import type { ProviderContext } from "../kit/context.ts";
import { pickEnv, type ProcessGroup } from "../kit/process-group.ts";
import type { Access } from "./access.ts";
import type { Admitted } from "./admit.ts";
import type { Redactor } from "./redact.ts";
import type { History } from "./sandbox/history.ts";
import { withoutCredentials } from "./sandbox/home.ts";
import type { Client } from "./sandbox/proxy.ts";
import type { Bridge } from "./sandbox/session.ts";
import type { View } from "./sandbox/view.ts";
import { PASSED_VARIABLES } from "./toolchain.ts";
import type { Amounts, Label } from "../../runtime/mod.ts";

export interface Launch {
  /** Starts the words. It is called again if the sandbox did not stand and another kind is tried. */
  start(command: readonly string[], env: Record<string, string>): ProcessGroup;
  /** Takes a connection through the door. */
  readonly connect: Client["call"];
  onConnect?(): void;
  /** Whether `start` gives it a terminal of its own. */
  readonly terminal?: boolean;
  /** Keeps it going for as long as anything runs that its line started with `&`. */
  readonly lingers?: boolean;
  /** Runs it over a copy, in which a folder can be renamed. */
  readonly copy?: boolean;
  /** What a wrapped program has besides. Its layer is then on the disk from the start. */
  readonly wrap?: {
    readonly words: readonly string[];
    readonly env: Readonly<Record<string, string>>;
    readonly readable: readonly string[];
    readonly home: string;
    readonly bridges: readonly Bridge[];
    /** Runs before the program starts. */
    onLayer(folder: string, label: Label): Promise<void>;
  };
}

/** What a command could see, for the hints of its result. */
export interface Sight {
  readonly view: View;
  readonly history: History;
  readonly access: Access;
  readonly toolchain: readonly string[];
  /** What has been hinted at in this run already. */
  readonly told: Set<string>;
}

export interface Ended {
  readonly exitCode: number;
  /** The bound past which libos stopped it. */
  readonly exceeded?: string;
  readonly used: Amounts;
  readonly connected: boolean;
  readonly refusedHosts: ReadonlyMap<string, string>;
  /** What it wrote in its own home, or beside the workspace, where the user will not find it. */
  readonly strays?: readonly string[];
}

/** All that the hints of a result go by. */
export interface Outcome {
  readonly admitted: Admitted;
  readonly cwd: string;
  readonly sight: Sight;
  readonly ended: Ended;
  readonly output: string;
  readonly background?: boolean;
}

export interface Command {
  readonly child: ProcessGroup;
  /** The label of all that it can read. */
  readonly label: Label;
  readonly sight?: Sight;
  /** Whether it runs over an overlay, and so could run again over a copy. */
  readonly overlaid: boolean;
  readonly redact: Redactor;
  readonly ended: Promise<Ended>;
  /** Says that data of this label has reached it since it began. */
  raise(label: Label): Promise<void>;
  /** Writes the present state of these real paths into its view, or of all that anyone has edited. */
  mirror(paths?: readonly string[]): Promise<void>;
  /** Once it has ended: keeps what it changed, and returns the folder of that layer if there is any. */
  seal(): string | undefined;
  /** Once it has ended: drops what it changed. */
  discard(): void;
}

export function environmentOf(
  { env }: ProviderContext,
  { grant }: Admitted,
  terminal = false,
): Record<string, string> {
  return {
    PATH: "/usr/local/bin:/usr/bin:/bin",
    ...withoutCredentials(env, PASSED_VARIABLES),
    ...pickEnv(env, grant.env),
    TERM: terminal ? "xterm" : "dumb",
    GIT_PAGER: "cat",
    PAGER: "cat",
    GIT_TERMINAL_PROMPT: "0",
    npm_config_update_notifier: "false",
    ...terminal ? {} : { GIT_EDITOR: "true" },
  };
}

/** The words that run a line under its budgets. */
export function shellWords({ text: line, limits }: Admitted, { lingers, wrap }: Launch): string[] {
  const text = lingers ? `trap 'code=$?; wait; exit $code' EXIT; ${line}` : line;
  const caps = [
    limits.cpuMs && `ulimit -t ${Math.ceil(limits.cpuMs / 1000)};`,
    limits.memoryBytes && `ulimit -d ${Math.ceil(limits.memoryBytes / 1024)};`,
  ].filter(Boolean).join(" ");
  if (wrap) return ["/bin/sh", "-c", `${caps} exec "$@"`, "sh", ...wrap.words];
  return [
    "/bin/sh",
    "-c",
    `${caps} [ -x /bin/bash ] && exec /bin/bash --norc -c "$1"; exec /bin/sh -c "$1"`,
    "sh",
    text,
  ];
}
