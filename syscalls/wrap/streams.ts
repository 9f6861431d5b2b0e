/**
 * Joins a wrapped program to this process's stdio. It never holds one of those itself: a terminal
 * becomes a pseudo-terminal of its own, and anything else a pipe.
 */
import { Buffer } from "node:buffer";
import { join } from "node:path";
import process from "node:process";
import { setTimeout as sleep } from "node:timers/promises";
import { onNames } from "../changes/disk.ts";
import { DENO_VARIABLES, denoCommand } from "../kit/deno.ts";
import type { Env } from "../kit/places.ts";
import { pickEnv, type ProcessGroup, SHELL, startGroup } from "../kit/process-group.ts";
import { quote } from "../shell/programs.ts";

/** A terminal's answers to the program's last queries come this late, and must not reach a shell. */
const SETTLE_MS = 150;
/** Many programs end on Ctrl-C, which people press twice. The second must not stop the landing. */
const SECOND_INTERRUPT_MS = 700;
const CTRL_C = 3;
const OTHER_SCREEN = /\[\?(?:1049|1047|47)([hl])/g;
/** A program that wants pastes bracketed has an editor, and keeps track of the cursor. */
const PASTING = /\[\?2004([hl])/g;
/** Attributes, the cursor, the mouse, pasting, focus and keyboard reports, wrapping and the character set. */
const PLAIN_MODES = "\x1b[0m\x1b[?25h\x1b[?1000;1002;1003;1004;1006;2004;2026l\x1b[=0;1u\x1b[>4m" +
  "\x1b[?7h\x1b(B";

/** Stderr passes the start as descriptor 6, so that libos hears why a sandbox did not stand. */
const OUTPUTS = [
  { name: "stdout", redirection: ">", relay: 'exec cat <"$1" 2>/dev/null' },
  { name: "stderr", redirection: "6>", relay: 'exec cat <"$1" >&2 2>/dev/null' },
] as const;
const INPUT_RELAY = 'exec 5>"$1"; echo; exec cat >&5 2>/dev/null';
/** A signal is the program's to act on, and what it then prints must still get out. */
const DEAF = "trap '' INT QUIT TERM HUP";
const RELAY_OPTIONS = { clearEnv: true, env: { PATH: "/usr/bin:/bin" } };

/** Ctrl-C reaches bubblewrap too, so it is ignored outside the sandbox, and heard again inside. */
const HEAR_SIGNALS = `env --default-signal=INT true 2>/dev/null &&
set -- env --default-signal=INT,QUIT /bin/sh -c 'exec "$@"' sh "$@"`;

/**
 * Leads the program's terminal as a shell would, for nothing can be stopped on one that has no job
 * control. When the program stops it signals libos, and waits for a line. bash leaves a loop whose job
 * stops, hence the recursion.
 */
const JOB_CONTROL = `libos=$1 wake=$2; shift 2; set -m
follow() {
  [ $1 -gt 128 ] && case $(kill -l $1) in STOP | TSTP | TTIN | TTOU) ;; *) false ;; esac || exit $1
  jobs -p %% >/dev/null 2>&1 || exit $1
  kill -s USR2 $libos; read _ <"$wake"
  fg >/dev/null; follow $?
}
"$@"; follow $?`;
/** A program that stops longer after a key did so unasked. libos then stays awake, to watch its bounds. */
const SUSPEND_KEY_MS = 5000;

export class Streams implements AsyncDisposable {
  readonly hasTerminal: boolean = Deno.stdin.isTerminal() || Deno.stdout.isTerminal();
  readonly #folder: string;
  readonly #env: Env;
  readonly #piped = OUTPUTS.filter(({ name }) => !this.hasTerminal || !Deno[name].isTerminal());
  readonly #screen = (["stdout", "stderr"] as const).find((name) => Deno[name].isTerminal());
  readonly #cleanUp = new AsyncDisposableStack();
  /** Holds the pipe for stdin open until its relay does, so that the program sees no early end. */
  #input?: Deno.FsFile;
  #child?: ProcessGroup;
  #pipes = 0;
  #isOnOtherScreen = false;
  #isEditing = false;
  #pressedAt = -Infinity;

  /** `folder` is a private one, for the pipes. */
  constructor(folder: string, env: Env) {
    this.#folder = folder;
    this.#env = env;
    if (this.hasTerminal) this.#followStops();
    if (Deno.stdin.isTerminal()) return;
    this.#input = Deno.openSync(makePipe(join(folder, "stdin")), { read: true, write: true });
    this.#cleanUp.defer(() => this.#input?.close());
  }

  /** The words that start the program inside the sandbox, after a script of ours. */
  inside(words: readonly string[], script: string): string[] {
    const stderr = this.#piped.some(({ name }) => name === "stderr") ? "exec 2>&6 6>&-" : "";
    const lines = [stderr, script, this.hasTerminal ? HEAR_SIGNALS : "", 'exec "$@"'];
    return [SHELL, "-c", lines.join("\n"), "sh", ...words];
  }

  /** May be called again if the sandbox did not stand, so it takes no input yet. */
  start(sandbox: readonly string[], env: Record<string, string>): ProcessGroup {
    const redirections = [
      ...this.#input ? [`<${quote(join(this.#folder, "stdin"))}`] : [],
      ...this.#piped.map(({ redirection, relay }) => redirection + quote(this.#output(relay))),
    ];
    const deaf = this.hasTerminal ? "trap '' INT QUIT; " : "";
    const words = [SHELL, "-c", `${deaf}exec "$@" ${redirections.join(" ")}`, "sh", ...sandbox];
    const forJobs = [String(Deno.pid), join(this.#folder, "wake")];
    return this.#child = this.hasTerminal
      ? this.#startOnTerminal([SHELL, "-c", JOB_CONTROL, "sh", ...forJobs, ...words], env)
      : startGroup(words, { cwd: "/", env });
  }

  async takeInput(): Promise<void> {
    if (this.hasTerminal) this.#followSize();
    if (!this.#input) this.#takeKeys();
    else await this.#pipeInput();
    if (!this.hasTerminal) return;
    const reset = (): void =>
      this.#show(Buffer.from((this.#isOnOtherScreen ? "\x1b[?1049l" : "") + PLAIN_MODES));
    // With its launcher killed, this process exits on the spot.
    addEventListener("unload", reset);
    this.#cleanUp.defer(() => {
      removeEventListener("unload", reset);
      reset();
    });
  }

  /** Where the program draws the screen, the line lies over the top row, and the cursor stays. */
  announce(line: string): void {
    if (this.#screen && (this.#isOnOtherScreen || this.#isEditing)) {
      return this.#show(Buffer.from(`\x07\x1b7\x1b[H\x1b[0;7m${line}\x1b[K\x1b8`));
    }
    process.stderr.write(line + (Deno.stderr.isTerminal() ? "\r\n" : "\n"));
  }

  async #pipeInput(): Promise<void> {
    const args = ["-c", INPUT_RELAY, "sh", join(this.#folder, "stdin")];
    const relay = new Deno.Command(SHELL, { ...RELAY_OPTIONS, args, stdout: "piped" }).spawn();
    this.#cleanUp.defer(async () => {
      await Promise.try(() => relay.kill("SIGKILL")).catch(() => {});
      await relay.status;
    });
    await relay.stdout.pipeTo(new WritableStream());
    this.#input!.close();
    this.#input = undefined;
  }

  /** Waits until all output has been passed on, and gives the terminal back as it was. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.#cleanUp.disposeAsync();
  }

  #output(script: string): string {
    const path = makePipe(join(this.#folder, `output-${this.#pipes++}`));
    const args = ["-c", `${DEAF}; ${script}`, "sh", path];
    const relay = new Deno.Command(SHELL, { ...RELAY_OPTIONS, args, stdin: "null" }).spawn();
    this.#cleanUp.defer(async () => {
      // A relay whose pipe was never opened waits for that still.
      const nudge = (): void => Deno.openSync(path, { read: true, write: true }).close();
      const timer = setInterval(nudge, SETTLE_MS);
      await relay.status;
      clearInterval(timer);
    });
    return path;
  }

  #startOnTerminal(command: readonly string[], env: Record<string, string>): ProcessGroup {
    const child = startGroup(denoCommand(import.meta.resolve("../pty/helper.ts"), ["-A"]), {
      cwd: "/",
      env: pickEnv(this.#env, [...DENO_VARIABLES, "PATH"]),
    });
    child.stdin.write(`${JSON.stringify({ command, cwd: "/", env, ...sizeOfScreen() })}\n`);
    let tail = "";
    const show = (chunk: Buffer): void => {
      const seen = tail + chunk.toString("latin1");
      for (const [, mode] of seen.matchAll(OTHER_SCREEN)) this.#isOnOtherScreen = mode === "h";
      for (const [, mode] of seen.matchAll(PASTING)) this.#isEditing = mode === "h";
      tail = seen.slice(-8);
      this.#show(chunk);
    };
    child.stdout.on("data", show);
    child.stderr.on("data", show);
    return child;
  }

  #show(bytes: Uint8Array): void {
    try {
      let written = 0;
      while (this.#screen && written < bytes.length) {
        written += Deno[this.#screen].writeSync(bytes.subarray(written));
      }
    } catch {
      // The terminal has gone, and its hang-up follows.
    }
  }

  #tell(message: object): void {
    this.#child!.stdin.write(`${JSON.stringify(message)}\n`);
  }

  #followSize(): void {
    const resize = (): void => this.#tell(sizeOfScreen());
    Deno.addSignalListener("SIGWINCH", resize);
    resize();
    this.#cleanUp.defer(() => {
      Deno.removeSignalListener("SIGWINCH", resize);
    });
  }

  /** When the program stops, as on Ctrl-Z, libos does too, and both go on at `fg`. */
  #followStops(): void {
    const path = makePipe(join(this.#folder, "wake"));
    const wake = this.#cleanUp.use(Deno.openSync(path, { read: true, write: true }));
    const follow = async (): Promise<void> => {
      // Its last output, which gives the screen back, may still be on its way.
      await sleep(SETTLE_MS);
      if (Date.now() - this.#pressedAt < SUSPEND_KEY_MS) {
        process.stdin.pause().setRawMode(false);
        // The whole group, since the shell waits for the launcher.
        Deno.kill(0, "SIGTSTP");
        await sleep(SETTLE_MS);
        this.#makeRaw();
        process.stdin.resume();
        this.#tell(sizeOfScreen());
      }
      wake.writeSync(Buffer.from("\n"));
    };
    // The terminal or the program may have gone meanwhile.
    const listener = (): void => void follow().catch(() => {});
    Deno.addSignalListener("SIGUSR2", listener);
    this.#cleanUp.defer(() => Deno.removeSignalListener("SIGUSR2", listener));
  }

  #makeRaw(): void {
    process.stdin.setRawMode(true);
    // The program's own terminal has made its line ends what it wants them to be.
    if (this.#piped.length === 0) {
      new Deno.Command("/bin/stty", { args: ["-opost"], stdin: "inherit" }).outputSync();
    }
  }

  #takeKeys(): void {
    const { stdin } = process;
    const decoder = new TextDecoder();
    let quietFrom = 0;
    const pass = (keys: Uint8Array): void => {
      this.#pressedAt = Date.now();
      if (keys.includes(CTRL_C)) quietFrom = Date.now() + SECOND_INTERRUPT_MS;
      this.#tell({ input: decoder.decode(keys, { stream: true }) });
    };
    this.#makeRaw();
    stdin.on("data", pass).on("error", () => {});
    this.#cleanUp.defer(async () => {
      await sleep(Math.max(SETTLE_MS, quietFrom - Date.now()));
      stdin.off("data", pass).pause();
      await Promise.try(() => stdin.setRawMode(false)).catch(() => {});
    });
  }
}

function makePipe(path: string): string {
  onNames('mkfifo -m 600 "$1"', path);
  return path;
}

function sizeOfScreen(): { cols: number; rows: number } {
  try {
    const { columns, rows } = Deno.consoleSize();
    return { cols: columns || 80, rows: rows || 24 };
  } catch {
    return { cols: 80, rows: 24 };
  }
}
